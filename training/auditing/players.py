"""Users' policies in an audit, as attackers and as opponents. They are read as in the version 1 env."""

from collections.abc import Mapping, Sequence
from typing import Any

from agents.learning.conventions import Conventions
from agents.learning.portable import PortablePolicy
from agents.learning.users import Predictor
from agents.registry import ATTACKER_NAMES, make_attacker
from agents.target import Attacker, Target
from devcg_env.core import InputError, is_reference, users_object
from devcg_env.envs import with_env_defaults
from devcg_env.game import Game
from training.learning.policies import as_policy, names_a_policy


def _is_a_policy(given: Any) -> bool:
    if isinstance(given, str) and given in (*ATTACKER_NAMES, "quit"):
        return False
    return (
        names_a_policy(given)
        or hasattr(given, "policy_for")
        or isinstance(given, Predictor)
        or callable(given)
    )


def _policy(given: Any, game: Game, seats: Sequence[int]) -> PortablePolicy:
    return as_policy(given, seats, Conventions.of(with_env_defaults(game).settings))


def attacker_for(given: Any, target: Target) -> Attacker:
    """What `make_attacker` takes, or a policy, which plays the first game of an episode."""
    found = users_object(given)
    if hasattr(found, "attack") or not _is_a_policy(found):
        return make_attacker(found)
    return _policy(found, target.given_game, target.agents)


def split_opponents(given: Any, game: Game) -> tuple[Any, dict[str, PortablePolicy]]:
    """The profile that is left of one set of opponents, and the policies among them by name.

    One policy alone takes every seat.
    """
    problem = game.problem
    given = users_object(given) if is_reference(given) else given
    if _is_a_policy(given):
        given = dict.fromkeys(problem.names, given)
    if not isinstance(given, Mapping):
        return given, {}
    seats = {problem.agent_index(key): entry for key, entry in given.items() if _is_a_policy(entry)}
    if seats and game.settings.strategy == "tv":
        raise InputError(
            "Under `strategy` 'tv' a policy reacts to the attacker, and no witness could replay that."
        )
    policies = {problem.names[seat]: _policy(entry, game, [seat]) for seat, entry in seats.items()}
    return {key: entry for key, entry in given.items() if not _is_a_policy(entry)}, policies
