"""The algorithms by name: those in which agents agree on copies of a shared decision."""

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
