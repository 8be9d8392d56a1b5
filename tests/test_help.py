"""Every setting is checked, explained and offered as a flag under one name, and `help()` shows it."""

import inspect
import pydoc

import pytest

import agents
import devcg_env
import training
from devcg_env.core import meanings
from devcg_env.game import MECHANISMS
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


@pytest.mark.parametrize("package", [devcg_env, training, agents], ids=lambda package: package.__name__)
def test_every_public_name_is_explained_and_so_is_each_argument_of_a_function(package):
    for name in package.__all__:
        member = getattr(package, name)
        if inspect.isclass(member):
            assert not member.__doc__.startswith(f"{name}("), name  # which is what a dataclass fills in
        elif callable(member):
            for argument in inspect.signature(member).parameters:
                assert f"{argument}: " in member.__doc__, (name, argument)


@pytest.mark.parametrize("name", MECHANISMS)
def test_the_help_names_every_built_in_rule(name):
    assert f'"{name}"' in meanings(GameSettings)["mechanism"]
    assert name in SETTING_FLAGS["mechanism"][1].replace(",", " ").split()
