"""Settling a game's saved trace gives what `play` gave.

`settle` runs every sequence and checks every agent, so this also tests each of the engine's shortcuts.
"""

import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from benchmarks.market_models import invented_grid, invented_site
from devcg_env import play, settle
from devcg_env.envs import ActionCodec
from devcg_env.game import MECHANISMS, Game, to_profile, trace_game
from devcg_env.scenarios import algorithms_for

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning", "ignore:At a penalty of")

EXAMPLES = Path(__file__).parents[3] / "examples"
FIGURES = ("payment", "penalty", "filter_error", "budget_error", "message_error")
FIRMS = {
    "problem": "dispatch",
    "demand": 100,
    "load_profile": [0.4, 1.0],
    "period": 1,
    "generators": [
        {"name": "Base", "firm": "North", "linear": 10, "quadratic": 0.1, "max_mw": 50},
        {"name": "Peak", "firm": "North", "linear": 38, "max_mw": 40},
        {"name": "Hydro", "linear": 5, "max_mw": 40},
        {"name": "Oil", "linear": 40, "min_mw": 5, "max_mw": 500},
    ],
}


@cache
def example(file, name):
    return runpy.run_path(str(EXAMPLES / file))[name]


def meeting(random):
    agents = [{"target": random.uniform(-6, 6, 2).tolist()} for _ in range(random.integers(1, 6))]
    return {"problem": "rendezvous", "l1": float(random.choice([0, 0.5])), "agents": agents}


SCENARIOS = {
    "ev-charging": lambda random: "ev-charging",
    "rendezvous": meeting,
    "ridge": lambda random: example("federated_ridge.py", "FederatedRidge"),
    "dispatch": lambda random: invented_grid(random, 5, 6, 4),
    "firms": lambda random: FIRMS,
    "charging-site": lambda random: invented_site(random, 3, 60),
    "battery": lambda random: example("battery.py", "market"),
    "kelly": lambda random: example("kelly.py", "market"),
    "auction": lambda random: example("auction.py", "market"),
}
SHARED, SLOW = ("ev-charging", "rendezvous", "ridge"), ("ridge", "battery", "kelly", "auction")


def reads_everything(transcript):
    """A user's rule whose payments move with every member of the transcript."""
    heard = transcript.budgets.sum(1) + (transcript.outcomes.sum(2) + transcript.public_costs).sum(1)[:, None]
    for step in range(transcript.filter_start[0], transcript.rounds + 1):
        heard += step * (transcript.states(step) + 2 * transcript.gradients(step)).sum((1, 3))
    if transcript.bids is not None:
        heard += np.maximum(transcript.bids, -1e3) + transcript.prices.sum((1, 2))[:, None] / 7
    return heard + transcript.members.sum(1)


def rule_named(name):
    if name == "reads_everything":
        return reads_everything
    return name if name in MECHANISMS else example("own_payment_rule.py", name)


def random_game(kind, rule, seed):
    """A profile and settings. Agents tell the truth, one lie throughout, several lies, or quit.

    In some games they may forge and cut too, and the rule may verify.
    """
    random = np.random.default_rng([seed, *kind.encode(), *rule.encode()])
    settings = {"scenario": SCENARIOS[kind](random), "mechanism": rule_named(rule)}
    problem = Game(settings["scenario"]).problem
    rounds = int(random.choice([1, 3, 8] if kind in SLOW else [1, 3, 20, 70]))
    # A median of copies can be 0, where a logarithm has no value.
    algorithms = [name for name in algorithms_for(problem) if (kind, name) != ("kelly", "admm")]
    settings |= {
        "algorithm": str(random.choice(algorithms)),
        "network": str(random.choice(["ring", "line", "star"])),
        "rounds": rounds,
        "filter_start": [None, "random", rounds // 2][random.integers(3)],
        "type_spread": float(random.choice([0, 0.2])),
    }
    game = Game(**settings)
    if game.rule.has_fines and random.random() < 0.6:
        settings["mechanism_options"] = {"verify": True}
    breaks = bool(random.random() < 0.6)
    game = game.replace(
        strategy="tv", side_blocks="each", allow_forgery=breaks and not game.is_exact, allow_cut=breaks
    )
    codec, types = ActionCodec(game), game.draw_seeded([seed]).types
    shape = (1, random.choice([1, 1, 4]), problem.agents, codec.size)
    actions = random.uniform(-0.4, 0.4, shape) * (random.random(shape) < 0.4)
    if breaks:
        actions[..., -1] = random.random(problem.agents)  # Half of them cut.
    profile = to_profile(problem, codec.decode_stages(actions, types), types[0])
    for agent, name in enumerate(problem.names):
        lies, role = profile.pop(name, {}), random.random()
        if role < 0.35:
            profile[name] = lies
        elif role < 0.55:
            profile[name] = {
                part: lies.get("stages", [lies])[0].get(part, {}) for part in ("social", "tells")
            }
        elif role < 0.7 and agent not in problem.cannot_quit:
            profile[name] = "quit"
    return profile, settings


def assert_settles_as_played(played, settled):
    assert list(settled.agents) == list(played.agents)
    size = max(1, *(abs(own.cost) for own in played.agents.values()))
    for name, own in played.agents.items():
        expected = [getattr(own, figure) for figure in FIGURES]
        found = [getattr(settled.agents[name], figure) for figure in FIGURES]
        assert found == approx(expected, rel=1e-7, abs=1e-9 * size), name
    assert settled.outcome is None if played.outcome is None else settled.outcome == approx(played.outcome)


RULES = [*MECHANISMS, "refunded", "PaperRule", "reads_everything"]
CASES = [
    (kind, rule)
    for kind in SCENARIOS
    for rule in RULES
    if not (kind in SHARED and rule in ("price", "pay-as-bid")) and (kind, rule) != ("kelly", "pay-as-bid")
]


def check_game(kind, rule, seed, path):
    profile, settings = random_game(kind, rule, seed)
    played = play(profile, seed=seed, trace=[True, 7][seed % 2], **settings)
    trace = played.trace
    trace.save(path)
    public = {key: settings[key] for key in ("scenario", "mechanism", "mechanism_options") if key in settings}
    assert_settles_as_played(played, settle(path, **public))
    needs_four_keys = rule in ("devcg", "devcg-g") and "mechanism_options" not in settings
    if kind in SHARED and needs_four_keys and played.outcome is not None:
        log = {key: trace.log[key] for key in ("states", "gradients", "budgets", "rounds", "joins", "names")}
        settled = settle(
            log | {"shape": played.outcome.shape}, mechanism=rule, filter_start=trace.filter_start
        )
        assert_settles_as_played(played, settled)
    if trace.story.has_filter:
        errors = [own.filter_error for own in played.agents.values()]
        assert np.nansum(trace.window.corrections, (0, 1)) == approx(errors, rel=1e-7, abs=1e-12)
    if played.outcome is not None:
        assert trace.optimality_gap[-1] == approx(played.optimality_gap, rel=1e-7, abs=1e-6)
    return played


@pytest.mark.parametrize(("kind", "rule"), CASES)
def test_a_saved_trace_settles_as_it_was_played(kind, rule, tmp_path):
    for seed in range(1 if kind in SLOW else 4):
        check_game(kind, rule, seed, tmp_path / "log.npz")


@pytest.mark.parametrize("kind", ["ev-charging", "charging-site"])
@pytest.mark.parametrize("rule", ["devcg", "devcg-g", "devcg-floor"])
def test_a_batch_that_shares_sequences_and_wants_one_payment_agrees_with_each_whole_log(kind, rule):
    random = np.random.default_rng(0)
    scenario = SCENARIOS[kind](random)
    game = Game(scenario, mechanism=rule, rounds=20, allow_quit=True)
    codec, draws = ActionCodec(game), game.draw(random, 4)
    actions = np.zeros((4, 1, game.problem.agents, codec.size))
    actions[:3, 0, 1] = random.uniform(-0.3, 0.3, (3, codec.size))
    actions[2, 0, 2, -1] = 1  # It quits.
    reports = codec.decode_stages(actions, draws.types)
    batch = game.play(reports, draws, only=[1])
    for k in range(4):
        log = trace_game(game, reports[k : k + 1], draws.take(slice(k, k + 1))).log
        settled = list(settle(log, scenario=scenario, mechanism=rule).agents.values())[1]
        assert (settled.payment, settled.penalty) == approx((batch.payment[k, 1], batch.fine[k, 1]))


@pytest.mark.parametrize("scenario", ["rendezvous", "dispatch"])
@pytest.mark.parametrize("staying", [0, 1])
def test_games_that_nearly_everybody_quits(scenario, staying):
    names = Game(scenario).problem.names
    profile = dict.fromkeys(names[staying:], "quit") | {
        name: {"sides": {"scale": 2}} for name in names[:staying]
    }
    played = play(profile, scenario=scenario, rounds=10, all_quit_charge=77, trace=True)
    assert_settles_as_played(played, settle(played.trace.log, scenario=scenario))
    assert len(played.trace.to_rows()) == 11 * staying
    played.trace.figure()


def test_offsets_that_swamp_the_budgets_leave_no_trace():
    played = play({"agent_0": {"social": {"offset": 1e17}}}, scenario="rendezvous", trace=True)
    assert_settles_as_played(played, settle(played.trace.log))


def test_a_markets_log_can_be_settled_under_any_rule():
    lie, settings = (
        {"agent_2": {"social": {"scale": 1.5}, "sides": {"capacity": 0.5}}},
        {"scenario": "dispatch"},
    )
    log = play(lie, mechanism="none", rounds=40, trace=True, **settings).trace.log
    for rule in set(MECHANISMS) - {"vcg"}:
        played = play(lie, mechanism=rule, rounds=40, **settings)
        assert_settles_as_played(played, settle(log, mechanism=rule, **settings))
