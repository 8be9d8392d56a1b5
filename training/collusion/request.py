"""The options of a collusion test, checked."""

from typing import Annotated

from pydantic import Field

from agents.repeated.q_learning import QSettings
from devcg_env.core import Model, NonNegative, Positive, Whole

_DEFAULT = QSettings()


class Method(Model):
    seeds: Annotated[Whole, Field(ge=2, le=10_000)] = 30
    seed: Annotated[Whole, Field(ge=0)] = 0
    beta: Annotated[Positive, Field(ge=1e-8, le=1)] = _DEFAULT.beta
    learning_rate: Annotated[Positive, Field(le=1)] = _DEFAULT.learning_rate
    discount: Annotated[NonNegative, Field(le=0.999)] = _DEFAULT.discount
    jobs: Annotated[Whole, Field(ge=1)] | None = None

    @property
    def q_settings(self) -> QSettings:
        return QSettings(self.beta, self.learning_rate, self.discount)
