"""Every setting is checked, explained and offered as a flag under one name, and `help()` shows it."""

import inspect
import json
import pydoc
import re
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

import pytest
import typer
from typer.testing import CliRunner

import agents
import devcg_env
import training
from devcg_env.envs import ENV_DEFAULTS
from devcg_env.game import MECHANISMS, Game
from devcg_env.scenarios import GameSettings, Settings, declared
from training.auditing.request import AuditOptions, Request
from training.cli import app
from training.collusion.arena import Arena
from training.collusion.request import CollusionOptions, Method
from training.learning.plan import Plan, TrainingOptions

# The flags that each command took in release c976a02.
RELEASED = json.loads((Path(__file__).parent / "training" / "released_flags.json").read_text())


def help_of(*command):
    result = CliRunner().invoke(app, [*command, "--help"], terminal_width=80)
    assert result.exit_code == 0
    return result.output


def flags_in_help(command):
    """The text beside each flag, by the flag's first spelling."""
    entries = re.findall(r"^  (--[\w-]+)(.*(?:\n {3,}.*)*)", help_of(command), re.MULTILINE)
    return {flag: " ".join(text.split()) for flag, text in entries}


@pytest.mark.parametrize(
    ("keywords", "models"),
    [
        (GameSettings, [Settings]),
        (AuditOptions, [Request, Settings]),
        (TrainingOptions, [Plan, Settings]),
        (CollusionOptions, [Method, Settings]),
    ],
)
def test_editors_see_the_declared_keywords_and_each_is_explained(keywords, models):
    hints = get_type_hints(keywords)
    assert sorted(hints) == sorted(option.name for option in declared(*models))
    for model in models:
        for name, checked in get_type_hints(model).items():
            # The others are converted by a validator, so they take more than the model holds.
            if name in hints and checked is not Any and get_origin(checked) is not tuple:
                assert hints[name] == checked, name
        for name, field in model.model_fields.items():
            assert field.description, name
            for choice in get_args(field.annotation) if get_origin(field.annotation) is Literal else ():
                assert f"`{choice}`" in field.description, name


def test_settings_name_commands_that_exist():
    named = {command for option in declared(Settings) for command in option.shown.commands or ()}
    assert named <= {command.name for command in app.registered_commands}


@pytest.mark.parametrize("name", RELEASED)
def test_released_flags_are_still_accepted(name):
    group = typer.main.get_command(app)
    _, command, _ = group.resolve_command(typer.Context(group), [name])
    flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    assert set(RELEASED[name].split()) <= flags


@pytest.mark.parametrize("command", [(), *((name,) for name in RELEASED)])
def test_help_fits_80_columns_with_nothing_cut_off(command):
    shown = help_of(*command)
    assert max(map(len, shown.splitlines())) <= 80
    assert not re.search(r"…|\w\.\.\.$|<bool|\]\(", shown, re.MULTILINE)


def test_help_shows_only_the_settings_that_concern_the_command_and_the_rest_still_work():
    assert "--mechanism-options" in flags_in_help("play") and "--reward" not in flags_in_help("play")
    assert "--scale-range" in flags_in_help("audit") and "--history" not in flags_in_help("audit")
    assert "\nThe negotiation:\n  --algorithm" in help_of("play")
    assert "'scaled'" in str(CliRunner().invoke(app, ["play", "--reward", "scaeld"]).exception)


def test_help_gives_the_defaults_that_the_command_uses():
    shown, used = flags_in_help("train"), Plan().as_played(Game()).settings
    assert shown["--dead-zone"].endswith(f"Default: {used.dead_zone}; 0 for `es`.")
    assert shown["--reward"].endswith(f"Default: {used.reward}; `payoff` for `es`.")
    assert f"(default {used.dead_zone})" in flags_in_help("score")["--dead-zone"]
    shown, used = flags_in_help("collude"), Arena("rendezvous", None, {}).game.settings
    assert shown["--history"].endswith(f"Default: {used.history}.")
    assert shown["--feedback"].endswith(f"Default: {used.feedback}.")
    assert flags_in_help("evaluate")["--rounds"].endswith("Default: the run's.")


def test_the_envs_help_gives_the_defaults_of_version_1():
    defaults = {option.name: option.default.replace("`", "") for option in declared(Settings)}
    for name, value in ENV_DEFAULTS[1].items():
        assert defaults[name].endswith(f"; {value} in version 1 envs")


def test_version():
    assert CliRunner().invoke(app, ["--version"]).output == f"devcg {devcg_env.__version__}\n"


@pytest.mark.parametrize(
    "function", [devcg_env.parallel_env, devcg_env.play, devcg_env.batch_env, training.train]
)
def test_help_shows_the_settings_and_what_they_mean(function):
    assert {"scenario", *Settings.model_fields} <= inspect.signature(function).parameters.keys()
    assert "rounds: Rounds of negotiation, the paper's k_f. Default: 300." in pydoc.render_doc(function)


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
    assert f"`{name}`" in Settings.model_fields["mechanism"].description
