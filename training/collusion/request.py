"""What a collusion test is asked, beside the game's settings and who learns."""

from typing import Annotated, ClassVar

from pydantic import Field

from agents.repeated.q_learning import QSettings
from devcg_env.core import NonNegative, Positive, Whole
from devcg_env.scenarios import GameSettings, Options, Shown

REMEMBERED = {"history": 1, "feedback": "bids"}  # unless they are set
_DEFAULT = QSettings()


class CollusionOptions(GameSettings, total=False):
    """The keywords of `Method`, for editors and type checkers. A test keeps the two alike."""

    seeds: int
    seed: int
    beta: float
    learning_rate: float
    discount: float
    jobs: int | None


class Method(Options):
    setting_defaults: ClassVar = REMEMBERED | {"menu": "eight scales, from 1 to 8 or to 1/8"}

    seeds: Annotated[Whole, Field(ge=2, le=10_000)] = 30
    """How many independent runs to make, of the learners and of each control."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Fixes every run, whatever `jobs` is."""
    beta: Annotated[Positive, Field(ge=1e-8, le=1)] = _DEFAULT.beta
    """In game t, a learner acts at random with probability exp(-beta t). Lower it for larger tables."""
    learning_rate: Annotated[Positive, Field(le=1)] = _DEFAULT.learning_rate
    """The weight of each new payoff in a Q-value."""
    discount: Annotated[NonNegative, Field(le=0.999)] = _DEFAULT.discount
    """What the next game's payoff is worth in this one. It also judges deviations and regret."""
    jobs: Annotated[Whole | None, Field(ge=1), Shown(default="one for each core")] = None
    """How many threads learn at once."""

    @property
    def q_settings(self) -> QSettings:
        return QSettings(self.beta, self.learning_rate, self.discount)
