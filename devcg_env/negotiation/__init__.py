"""Distributed algorithms. Each agent updates from its own function and its neighbours' messages."""

from devcg_env.negotiation.admm import ADMM

ALGORITHMS = {
    "admm": ADMM,
}
