"""The algorithms by name: those in which agents agree on copies of a shared decision."""

from collections.abc import Callable

from devcg_env.negotiation.admm import ADMM
from devcg_env.negotiation.algorithm import Algorithm
from devcg_env.negotiation.cutting_plane.algorithm import CuttingPlane
from devcg_env.negotiation.gradient_tracking import GradientTracking
from devcg_env.negotiation.subgradient import Subgradient

ALGORITHMS: dict[str, Callable[[], Algorithm]] = {
    "admm": ADMM,
    "cutting-plane": CuttingPlane,
    "gradient-tracking": GradientTracking,
    "subgradient": Subgradient,
}
