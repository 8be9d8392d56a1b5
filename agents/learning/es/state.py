"""All that `es` knows between two updates, and its checkpoint."""

from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from agents.learning.arrays import prefixed, read_arrays, under, write_arrays
from agents.learning.es.trust_region import TrustRegion
from agents.learning.learner import CHECKPOINT_VERSION, CurvePoint, check_checkpoint_version, curve_from
from agents.learning.policy import SearchPolicy
from devcg_env.core import Array

NUMBERS = ("games", "attempt_value", "idle_updates", "best_value", "best_seen_value", "repeats", "restarts")


@dataclass
class SearchState:
    region: TrustRegion
    first_radius: Array
    best: SearchPolicy  # on the validation draws; at first the one that it starts from
    games: int
    curve: list[CurvePoint] = field(default_factory=list)
    best_value: float = 0.0
    attempt_value: float = -np.inf  # the last value that counted as progress since the latest restart
    idle_updates: int = 0  # since then
    best_seen: Array | None = None  # the best single attack of any population
    best_seen_value: float = 0.0
    mean: SearchPolicy | None = None  # of the recent policies, for one learner among many
    repeats: int = 1  # the games that each sample is played in
    restarts: int = 0

    def save(self, file: IO[bytes]) -> None:
        arrays: dict[str, Any] = {
            name: getattr(self, name) for name in (*NUMBERS, "first_radius", "best_seen")
        }
        arrays |= {"curve": self.curve, "radius": self.region.radius, "whitening": self.region.whitening}
        for name, policy in {"policy": self.region.policy, "best": self.best, "mean": self.mean}.items():
            arrays |= {} if policy is None else prefixed(name, policy.to_arrays())
        write_arrays(file, arrays, CHECKPOINT_VERSION)

    @classmethod
    def load(cls, file: IO[bytes]) -> "SearchState":
        stored = read_arrays(file)
        check_checkpoint_version(stored["format_version"].item())
        policy, mean = SearchPolicy.from_arrays(under("policy", stored)), under("mean", stored)
        return cls(
            region=TrustRegion(policy, stored["radius"], stored.get("whitening")),
            first_radius=stored["first_radius"],
            best=SearchPolicy.from_arrays(under("best", stored)),
            curve=curve_from(stored["curve"]),
            best_seen=stored.get("best_seen"),
            mean=SearchPolicy.from_arrays(mean) if mean else None,
            **{name: stored[name].item() for name in NUMBERS},
        )
