"""The paper's example."""
