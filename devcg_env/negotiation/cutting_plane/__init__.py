"""The cutting-plane algorithm, with its bundles and its master QP."""
