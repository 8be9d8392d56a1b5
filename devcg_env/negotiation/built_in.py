"""The algorithms by name."""

from devcg_env.negotiation.admm import ADMM
from devcg_env.negotiation.cutting_plane.algorithm import CuttingPlane
from devcg_env.negotiation.gradient_tracking import GradientTracking
from devcg_env.negotiation.subgradient import Subgradient

ALGORITHMS = {
    "admm": ADMM,
    "cutting-plane": CuttingPlane,
    "gradient-tracking": GradientTracking,
    "subgradient": Subgradient,
}
