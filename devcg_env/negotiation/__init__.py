"""Distributed algorithms. Each agent updates from its own function and its neighbours' messages."""

from devcg_env.negotiation.admm import ADMM
from devcg_env.negotiation.cutting_plane import CuttingPlane
from devcg_env.negotiation.gradient_tracking import GradientTracking
from devcg_env.negotiation.subgradient import Subgradient

ALGORITHMS = {
    "admm": ADMM,
    "cutting-plane": CuttingPlane,
    "gradient-tracking": GradientTracking,
    "subgradient": Subgradient,
}
