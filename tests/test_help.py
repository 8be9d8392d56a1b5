"""Every setting is checked, explained and offered as a flag under one name, and `help()` shows it."""

import inspect
import pydoc

import pytest

import devcg_env
import training
from devcg_env.core import meanings
from devcg_env.scenarios import GameSettings, Settings
from training.cli.options import SETTING_FLAGS


def test_each_setting_is_explained_and_has_a_flag():
    assert meanings(GameSettings).keys() == Settings.model_fields.keys() == SETTING_FLAGS.keys()


@pytest.mark.parametrize(
    "function", [devcg_env.parallel_env, devcg_env.play, devcg_env.batch_env, training.train]
)
def test_help_shows_the_settings_and_what_they_mean(function):
    assert {"scenario", *Settings.model_fields} <= inspect.signature(function).parameters.keys()
    assert "rounds: Rounds of negotiation, the paper's k_f. Default 300." in pydoc.render_doc(function)
