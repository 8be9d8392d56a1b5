"""The algorithms by name, for each kind of problem."""

from collections.abc import Callable

from devcg_env.core import Market, SharedDecision
from devcg_env.negotiation.admm import ADMM
from devcg_env.negotiation.algorithm import Algorithm
from devcg_env.negotiation.copies import CopyingADMM
from devcg_env.negotiation.cutting_plane.algorithm import CuttingPlane
from devcg_env.negotiation.exchange import Exchange
from devcg_env.negotiation.gradient_tracking import GradientTracking
from devcg_env.negotiation.subgradient import Subgradient

ALGORITHMS: dict[str, Callable[[], Algorithm[SharedDecision]]] = {
    "admm": ADMM,
    "textbook-admm": ADMM,  # the same, even on a problem that has a tuned `admm` of its own
    "cutting-plane": CuttingPlane,
    "gradient-tracking": GradientTracking,
    "subgradient": Subgradient,
}
MARKET_ALGORITHMS: dict[str, Callable[[], Algorithm[Market]]] = {"exchange": Exchange, "admm": CopyingADMM}
