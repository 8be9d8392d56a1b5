"""Finite games that repeat without end: tabular Q-learners, and exact tests of any policies for them."""
