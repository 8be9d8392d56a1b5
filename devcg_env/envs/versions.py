"""The game behind each version of the envs. Version 1 has defaults that standard learners can learn."""

from collections.abc import Mapping
from typing import Any

from devcg_env.core import InputError, unknown
from devcg_env.game import Game
from devcg_env.scenarios import Settings

ENV_VERSION = 1  # the latest: what learners train on, and tasks are scored in
ENV_DEFAULTS: tuple[dict[str, Any], ...] = ({}, {"reward": "scaled", "dead_zone": 0.5})
_AUTORESET_ADVICE = (
    "Only `make_vec` on DeVCG-Attacker-v1 takes it so. For version 0, or with a `vectorization_mode`, "
    'pass vector_kwargs={"autoreset_mode": ...}.'
)


class UnexpectedKeywordError(InputError, TypeError):
    """An unknown keyword, worded as Python words it: TorchRL reads that to learn what an env takes."""


def env_game(settings: Mapping[str, Any], version: int = 0) -> Game:
    """Build an env's game. Arguments and the scenario's own settings override the version's defaults."""
    known = ["scenario", *Settings.model_fields]
    for name in settings:
        if name not in known:
            advice = _AUTORESET_ADVICE if name == "autoreset_mode" else unknown("setting", name, known)
            raise UnexpectedKeywordError(f"The env got an unexpected keyword argument {name!r}. {advice}")
    return with_env_defaults(Game(**settings), version)


def with_env_defaults(game: Game, version: int = ENV_VERSION) -> Game:
    """The game with a version's defaults for whatever it was not given."""
    defaults = {name: value for name, value in ENV_DEFAULTS[version].items() if name not in game.given}
    return game.replace(**defaults) if defaults else game
