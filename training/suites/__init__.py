"""Benchmarks: a suite is a grid of audits, and each of its cells is saved as it finishes."""
