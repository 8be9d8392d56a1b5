"""The steps that users' algorithms get on a market."""

import numpy as np
import pytest

from devcg_env import InputError
from devcg_env.core import Functions
from devcg_env.game import Game

SELLERS = {
    "problem": "dispatch",
    "demand": 90,
    "generators": [{"linear": linear, "quadratic": 0.5, "max_mw": 50} for linear in (10, 20, 30)],
}


def everybody(scenario):
    game = Game(scenario)
    problem = game.problem
    return game.sequences(
        Functions.true(problem.types[None], problem.width), np.ones((1, problem.agents), bool)
    )


def test_the_steps_have_their_closed_forms():
    sequences, ones = everybody(SELLERS), np.ones((1, 3, 1))
    assert sequences.best_reply(65 * ones).ravel() == pytest.approx([50, 45, 35])
    assert sequences.prox(25 * ones, 1.0).ravel() == pytest.approx([7.5, 2.5, 0])
    assert sequences.operator_prox(0 * ones, [[1.0, 2.0, 2.0]]).ravel() == pytest.approx([45, 22.5, 22.5])


def test_misuse_is_named():
    sequences, ones = everybody(SELLERS), np.ones((1, 3, 1))
    with pytest.raises(InputError, match="prices must have the shape"):
        sequences.best_reply(np.ones(3))
    with pytest.raises(InputError, match="must be positive"):
        sequences.operator_prox(ones, 0.0)
    with pytest.raises(InputError, match="target must be finite"):
        sequences.prox(np.nan * ones, 1.0)
    with pytest.raises(InputError, match="best_reply needs a market"):
        everybody("rendezvous").best_reply(np.ones((1, 4, 2)))
