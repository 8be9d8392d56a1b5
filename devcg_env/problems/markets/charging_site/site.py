"""A charging site as plain numbers. With steps of h hours, x in kW and the load L = demand + sum_i x_i:

c_i = wear h sum_t x_it^2 + alpha_i (h sum_t x_it - need_i)^2
X_i:  0 <= x_it <= max_kw_i share_it,    h sum_t x_it <= need_i
g   = h sum_t (tariff_t L_t + beta L_t^2 + penalty max(0, L_t - limit_kw))
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from devcg_env.core import Array


@dataclass(frozen=True, eq=False)
class Site:
    names: tuple[str, ...]
    alpha: Array  # [car]
    need: Array  # [car], kWh
    max_kw: Array  # [car]
    share: Array  # [car, step]: the share of the step in which the car is plugged in
    demand: Array  # [step], kW
    tariff: Array  # [step], per kWh
    step_minutes: int
    wear: float
    beta: float
    limit_kw: float | None
    penalty: float
    start_hour: float
    times: tuple[Mapping[str, Any], ...]  # each car's keys that gave its share
    sources: tuple[str, ...] = ()

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    def to_scenario(self) -> dict[str, Any]:
        """Plain values, free of files, that resolve to the very same arrays."""
        cars = zip(
            self.names, self.alpha.tolist(), self.need.tolist(), self.max_kw.tolist(), self.times, strict=True
        )
        return {
            "problem": "charging-site",
            "step_minutes": self.step_minutes,
            "start": self.start_hour,
            "hours": len(self.demand) * self.step_minutes / 60,
            "wear": self.wear,
            "beta": self.beta,
            **({} if self.limit_kw is None else {"limit_kw": self.limit_kw}),
            "penalty": self.penalty,
            "demand": self.demand.tolist(),
            "tariff": self.tariff.tolist(),
            "fleet": [
                {"name": name, "alpha": alpha, "energy_kwh": need, "max_kw": max_kw}
                | {key: list(value) if key == "stay" else value for key, value in times.items()}
                for name, alpha, need, max_kw, times in cars
            ],
        }
