"""The paper's gradient filter, with its kernels."""
