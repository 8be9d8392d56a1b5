"""The check passes sound algorithms, and names the one rule that each broken one breaks."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import devcg_env
import training
from devcg_env.game import ALGORITHMS, Game, examine_algorithm
from devcg_env.negotiation.exchange import Exchange
from examples.dual_decomposition import DualDecomposition
from training.cli import app


class Sound:
    """P-EXTRA. Each subclass makes one slip."""

    def start(self, sequences):
        x = sequences.starting_point()
        return {"x": x, "dual": np.zeros_like(x), "round": 0}

    def mixed(self, sequences, state):
        return sequences.mixing @ state["x"]

    def weight(self, sequences, state):
        return sequences.problem.curvature

    def step(self, sequences, state):
        mixed = self.mixed(sequences, state)
        x = sequences.prox(mixed - state["dual"], self.weight(sequences, state))
        return {"x": x, "dual": state["dual"] + (state["x"] - mixed) / 2, "round": state["round"] + 1}


class SharedStep(Sound):
    """Only a steep lie shows it."""

    def weight(self, sequences, state):
        return max(1.0, np.abs(sequences.gradient(state["x"])).max() / 100)


class StopsTogether(Sound):
    def step(self, sequences, state):
        after = super().step(sequences, state)
        return state if np.abs(after["x"] - state["x"]).max() < 1e-3 else after


class CountsItsBatch(Sound):
    def weight(self, sequences, state):
        return 1 + 1 / len(state["x"])


class Noisy(Sound):
    random = np.random.default_rng(0)

    def weight(self, sequences, state):
        return self.random.uniform(1, 1.001)


class WarmStarted(Sound):
    last = None

    def start(self, sequences):
        is_usable = self.last and self.last["x"].shape == sequences.starting_point().shape
        return self.last if is_usable else super().start(sequences)

    def step(self, sequences, state):
        self.last = super().step(sequences, state)
        return self.last


class OwnRing(Sound):
    def mixed(self, sequences, state):
        return (state["x"] + np.roll(state["x"], 1, 1) + np.roll(state["x"], -1, 1)) / 3


class Peeks(Sound):
    def weight(self, sequences, state):
        return sequences.problem.types[:, 0].mean()


class MixesTwice(Sound):
    def mixed(self, sequences, state):
        return sequences.mixing @ sequences.mixing @ state["x"]


class AveragesNowAndThen(Sound):
    def mixed(self, sequences, state):
        if state["round"] % 10 < 9:
            return super().mixed(sequences, state)
        members = sequences.members[..., None]
        return 0 * members + (state["x"] * members).sum(1, keepdims=True) / members.sum(1, keepdims=True)


class StepFromAllSlopes(Sound):
    def start(self, sequences):
        state = super().start(sequences)
        return state | {"weight": np.abs(sequences.gradient(state["x"])).max((1, 2))[:, None]}

    def weight(self, sequences, state):
        return state["weight"]

    def step(self, sequences, state):
        return super().step(sequences, state) | {"weight": state["weight"]}


class Crashes(Sound):
    def weight(self, sequences, state):
        return state["wieght"]


class SharedPriceStep(DualDecomposition):
    def step(self, sequences, state):
        after = super().step(sequences, state)
        return after | {"prices": after["prices"] / max(1, np.abs(after["prices"]).max() / 500)}


class StepFromTheLargestUnit(DualDecomposition):
    """Only the sequence without that unit shows it, or a lie about its capacity."""

    def step(self, sequences, state):
        after, size = super().step(sequences, state), sequences.project(state["prices"] + 1e6).max()
        return after | {"prices": state["prices"] + size / 1e3 * (after["prices"] - state["prices"])}


class RestartsTogether(Sound):
    """Only a lie that begins late shows it."""

    def step(self, sequences, state):
        after = super().step(sequences, state)
        moved = np.linalg.norm(after["x"] - state["x"])
        has_jumped = state["round"] > 20 and moved > 10 * state["moved"] + 0.1
        return after | {"moved": moved, "dual": after["dual"] * (not has_jumped)}


def faults(algorithm, scenario="rendezvous", seed=0, rounds=40, **settings):
    findings = examine_algorithm(Game(scenario, algorithm=algorithm, rounds=rounds, **settings), seed)
    return {each.check: each.message for each in findings if each.status == "fault"}


@pytest.mark.parametrize("scenario", ["ev-charging", {"problem": "rendezvous", "l1": 1}])
@pytest.mark.parametrize("algorithm", [*ALGORITHMS, Sound, ALGORITHMS["gradient-tracking"]])
def test_sound_algorithms_pass(algorithm, scenario):
    assert not faults(algorithm, scenario, rounds=12, network="line")


@pytest.mark.parametrize("market", ["dispatch", "charging-site"])
@pytest.mark.parametrize("algorithm", ["exchange", "admm", Exchange, DualDecomposition])
def test_sound_algorithms_pass_on_markets(algorithm, market):
    assert not faults(algorithm, market, rounds=25)


@pytest.mark.parametrize(
    ("algorithm", "check", "words"),
    [
        (SharedStep, "separation", "must not touch each other, but steep lies"),
        (StopsTogether, "separation", "must not touch each other"),
        (RestartsTogether, "separation", "must not touch each other"),
        (CountsItsBatch, "separation", "differently by itself"),
        (Noisy, "repeating", "Runs must repeat"),
        (WarmStarted, "repeating", "Runs must repeat"),
        (OwnRing, "absence", "that agent's iterate"),
        (Peeks, "absence", "that agent's true types"),
        (MixesTwice, "locality", "2 links away, in 1 round"),
        (AveragesNowAndThen, "locality", "one link a round"),
        (StepFromAllSlopes, "locality", "one link a round"),
        (Crashes, "running", "KeyError: 'wieght'"),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_a_slip_is_named_and_nothing_else(algorithm, check, words, seed):
    found = faults(algorithm, seed=seed)
    assert list(found) == [check] and words in found[check]


def test_iterates_that_end_outside_the_box_are_named():
    class Strays(Sound):
        def step(self, sequences, state):
            return state | {"x": state["x"] + 50}

    running = examine_algorithm(Game("rendezvous", algorithm=Strays, rounds=5))[0]
    assert running.status == "fault" and "outside X" in running.message


def test_a_slip_in_a_markets_prices_is_named():
    assert list(faults(SharedPriceStep, "dispatch")) == ["separation"]


@pytest.mark.parametrize("largest", range(6))
def test_a_step_from_the_largest_unit_is_named_whichever_that_is(largest):
    units = [{"quadratic": 0.1, "max_mw": 1000 if k == largest else 120} for k in range(6)]
    market = {"problem": "dispatch", "demand": 100, "generators": units}
    assert list(faults(StepFromTheLargestUnit, market, rounds=12)) == ["separation"]


def test_what_a_game_cannot_show_is_skipped():
    assert not faults(MixesTwice, network="complete")
    alone = Game({"problem": "rendezvous", "agents": [{"target": [1]}]}, algorithm=Sound, rounds=3)
    assert [each.status for each in examine_algorithm(alone)] == ["ok"] * 3 + ["skipped"] * 2


def test_an_audit_certifies_nothing_on_a_broken_rule():
    game = {"scenario": "rendezvous", "mechanism": "devcg", "rounds": 60}
    options = {"agent": 0, "attacker": "truthful", "measures": False}
    assert training.audit(algorithm=Sound, **game, **options).results[0].verdict == "certified"
    with pytest.warns(devcg_env.InputWarning, match="SharedStep fails `devcg check`. Sequences and games"):
        (finding,) = training.audit(algorithm=SharedStep, **game, **options).results
    assert finding.verdict != "certified" and finding.gain_bound is None
    assert "must not touch each other" in finding.scope
    # It was right not to: this lie reaches into the sequence without the liar.
    with pytest.warns(devcg_env.ConvergenceWarning):
        played = devcg_env.play({"agent_0": {"sides": {"tilt": 1e6}}}, algorithm=SharedStep, **game)
    assert played.agents["agent_0"].gain > 1


def test_a_score_has_no_bound_on_a_broken_rule_either():
    game = {"mechanism": "devcg", "rounds": 60, "strategy": "tisi", "parameters": ["scale"]}
    assert training.score(lambda seen: [0.0], "rendezvous", algorithm=Sound, **game)["bound"] < 0.1
    with pytest.warns(devcg_env.InputWarning, match="SharedStep fails `devcg check`"):
        assert training.score(lambda seen: [0.0], "rendezvous", algorithm=SharedStep, **game)["bound"] is None


def test_the_command():
    def check(*arguments):
        return CliRunner().invoke(app, ["check", *arguments])

    broken = check("rendezvous", "--algorithm", f"{__file__}:SharedStep", "--rounds", "5", "--json")
    report = json.loads(broken.stdout)
    assert broken.exit_code == 1 and not report["passed"]
    assert [each["status"] for each in report["checks"]] == ["ok", "ok", "fault", "ok", "skipped"]
    sound = check(f"{__file__}:Sound", "--rounds", "5")
    assert sound.exit_code == 0 and "Sound on ev-charging, for 5 rounds" in sound.stdout
    example = Path(__file__).parents[3] / "examples" / "dual_decomposition.py"
    assert "on dispatch" in check(f"{example}:DualDecomposition", "--rounds", "5").stdout
    assert "goes with an algorithm" in str(check("rendezvous", "--rounds", "5").exception)
    assert "Name a scenario" in str(check().exception)
