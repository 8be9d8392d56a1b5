"""Attackers that learn a policy: the stock RL algorithms, and the evolution strategy `es`.

Only `stock` and `recipes` import PyTorch.
"""
