"""What a trace holds, against closed forms and games that were played in other ways."""

import io
import json
import pickle
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from devcg_env import InputError, gradient_filter, play
from devcg_env.core import limits
from devcg_env.game import Game, trace_for_a_figure
from devcg_env.game.tracing import schedule

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

WEIGHTS, TARGETS = np.array([1, 2, 0.5, 1.5]), np.array([[-3.0, 1], [2, 3], [4, -2], [-1, -3]])
MEETING = {"scenario": "rendezvous", "rounds": 40}
# Agent 0 counts fivefold in rounds 0 to 10, and then tells the truth.
EARLY_LIE = {"agent_0": {"stages": [{"social": {"scale": 5}}, {}, {}, {}]}}


def crowd(agents):
    targets = np.random.default_rng(0).uniform(-4, 4, (agents, 2))
    return {"problem": "rendezvous", "agents": [{"target": target} for target in targets.tolist()]}


def texts_of(figure):
    from matplotlib.text import Text

    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.fixture(scope="module")
def trace():
    return play(EARLY_LIE, trace=True, **MEETING).trace


def test_the_series_follow_from_the_iterates_by_the_formulas(trace):
    assert trace.rounds.tolist() == list(range(41)) and trace.stage_starts.tolist() == [0, 11, 21, 31]
    for step in (0, 10, 11, 40):
        for sequence, members in enumerate(trace.members):
            true, x, targets = WEIGHTS[members], trace.states[step, sequence, members], TARGETS[members]
            told = (WEIGHTS * [5 if step <= 10 else 1, 1, 1, 1])[members]
            median, best = np.median(x, 0), told @ targets / told.sum()
            place = (step, sequence, members)
            assert trace.gradients[place] == approx(told[:, None] * (x - targets))
            assert trace.pull[place] == approx((told - true) * np.linalg.norm(x - targets, axis=1))
            assert trace.disagreement[place] == approx(np.linalg.norm(x - median, axis=1))
            assert trace.gap[step, sequence] == approx(
                told.sum() / 2 * ((median - best) ** 2).sum(), abs=1e-12
            )
        off = trace.outcomes[step, 0] - [0.3, 0.3]
        assert trace.optimality_gap[step] == approx(WEIGHTS.sum() / 2 * off @ off, abs=1e-12)
    costs = WEIGHTS / 2 * ((trace.outcomes[-1, :, None] - TARGETS) ** 2).sum(-1)
    assert trace.budgets == approx(costs * trace.members)


@pytest.mark.parametrize("scenario", ["ev-charging", "dispatch", "charging-site"])
def test_each_round_is_how_a_shorter_game_ends(scenario):
    lie = {"agent_1": {"social": {"scale": 2}}}
    trace = play(lie, scenario=scenario, rounds=120, trace=True).trace
    for rounds in (1, 37, 120):
        shorter = play(lie, scenario=scenario, rounds=rounds, mechanism="none")
        assert trace.outcomes[rounds, 0] == approx(shorter.outcome.ravel(), abs=1e-9)
        assert trace.optimality_gap[rounds] == approx(shorter.optimality_gap, abs=1e-6)
        if scenario == "dispatch":
            assert trace.prices[rounds, 0, :, 0] == approx(shorter.price)


def test_on_one_bus_the_agents_miss_the_operator_by_the_unserved_load():
    generators = [{"linear": 10, "quadratic": 0.1, "max_mw": 100}] * 2
    trace = play(scenario={"problem": "dispatch", "demand": 90, "generators": generators}, trace=True).trace
    unserved = np.abs(90 - trace.states[:, 0].sum((1, 2)))
    assert trace.disagreement[:, 0].sum(1) == approx(unserved, abs=1e-6)
    assert unserved[0] == 90 and unserved[-1] < 1e-6


def test_a_lie_that_ends_before_the_window_is_seen_only_from_the_start(trace):
    assert trace.window.fired_at == {} and trace.from_start.fired_at == {"agent_0": 11}
    assert np.isnan(trace.window.corrections[:36]).all() and not trace.window.corrections[36:].any()
    watched = play(EARLY_LIE, filter_start=0, **MEETING).agents["agent_0"]
    assert trace.from_start.corrections.sum((0, 1)) == approx([watched.filter_error, 0, 0, 0])
    own = trace.members[:, 0]
    x, g = (each[:, own, 0].reshape(-1, 2) for each in (trace.states, trace.gradients))
    moves = ((gradient_filter(x, g) - g) ** 2).sum(1)
    assert trace.from_start.corrections[:, own, 0].ravel() == approx(moves, abs=1e-9)
    assert trace.summary == (
        "Lying: agent_0 (scale). Nobody is fined. "
        "A filter that watched from round 0 would fire on agent_0 at round 11."
    )


@pytest.mark.parametrize("mechanism", ["devcg-g", "devcg-strict"])
def test_watching_from_any_round_gives_the_error_of_a_game_with_that_filter_start(mechanism):
    trace = play(EARLY_LIE, trace=True, mechanism=mechanism, **MEETING).trace
    error = play(EARLY_LIE, filter_start=8, mechanism=mechanism, **MEETING).agents["agent_0"].filter_error
    assert np.nansum(trace.watch(8).corrections) == approx(error) and error > 0


def test_the_filter_stops_at_its_limits_and_says_so(monkeypatch):
    monkeypatch.setattr(schedule, "_QUICK_OPERATIONS", 2e5)
    monkeypatch.setattr(schedule, "MAX_FILTER_POINTS", 80)
    trace = play(EARLY_LIE, trace=True, **MEETING).trace
    assert trace.from_start.until == 9 and np.isnan(trace.from_start.corrections[10:]).all()
    assert trace.summary.endswith("would not fire up to round 9, the last checked.")
    assert (trace.watch().until, trace.watch().fired_at) == (19, {"agent_0": 11})
    with pytest.raises(InputError, match="limit is 20 rounds"):
        trace.watch(0, 20)
    with pytest.raises(InputError, match="until = 41"):
        trace.watch(0, 41)


def test_a_thinned_trace_keeps_the_window_and_still_knows_where_the_filter_fires(trace):
    thin = play(EARLY_LIE, trace=15, **MEETING).trace
    assert thin.rounds.tolist() == [0, 15, 30, 36, 37, 38, 39, 40]
    assert thin.states == approx(trace.states[thin.rounds]) and thin.gap == approx(trace.gap[thin.rounds])
    assert thin.from_start.fired_at == {"agent_0": 11}
    assert thin.from_start.corrections[1] == approx(trace.from_start.corrections[1:16].sum(0))
    with pytest.raises(InputError, match="does not hold every round"):
        thin.watch(0)


def test_tracing_changes_no_result_and_a_result_can_still_be_stored():
    settings = MEETING | {"filter_start": "random", "type_spread": 0.3, "seed": 5}
    plain, traced = play(EARLY_LIE, **settings), play(EARLY_LIE, trace=True, **settings)
    assert plain.trace is None and json.dumps(traced.to_dict()) == json.dumps(plain.to_dict())
    assert pickle.loads(pickle.dumps(traced)).trace.summary == traced.trace.summary


def test_rows_are_plain_and_leave_out_the_absent(trace):
    rows = trace.to_rows(vectors=True)
    json.dumps(rows, allow_nan=False)
    assert len(rows) == 41 * 16 and "state" not in trace.to_rows()[0]
    (row,) = (
        r for r in rows if (r["round"], r["sequence"], r["agent"]) == (11, "without agent_2", "agent_0")
    )
    assert (row["stage"], row["correction"], row["budget"]) == (1, None, None)
    assert row["state"] == trace.states[11, 3, 0].tolist() and row["gap"] == trace.gap[11, 3]
    assert row["correction_from_start"] == trace.from_start.corrections[11, 3, 0]
    assert rows[-1]["budget"] == trace.budgets[4, 2]


def test_a_trace_too_large_is_refused_before_any_round_and_the_advice_works(monkeypatch):
    class Counted:
        rounds = 0

        def start(self, sequences):
            return {"x": sequences.starting_point()}

        def step(self, sequences, state):
            Counted.rounds += 1
            return state

    for module in (limits, schedule):
        monkeypatch.setattr(module, "available_memory", lambda: 4e7)
    settings = {"scenario": crowd(30), "algorithm": Counted, "rounds": 900, "mechanism": "none"}
    with pytest.raises(InputError, match="A trace of 901 steps of 30 agents needs") as refusal:
        play(trace=True, **settings)
    assert Counted.rounds == 0
    every = int(re.search(r"trace=(\d+)", str(refusal.value))[1])
    assert play(trace=every, **settings).trace.rounds[1] == every > 1


def test_a_figure_that_nobody_asked_for_is_thinned_or_left_out(monkeypatch):
    game = Game(**MEETING)
    monkeypatch.setattr(schedule, "_BYTES_FOR_A_FIGURE", 3e4)
    assert 6 < len(trace_for_a_figure(game, EARLY_LIE, game.draw_seeded([0])).rounds) < 41
    monkeypatch.setattr(schedule, "_BYTES_FOR_A_FIGURE", 1e3)
    assert trace_for_a_figure(game, EARLY_LIE, game.draw_seeded([0])) is None


@pytest.mark.parametrize("asked", [-1, 2.5, "yes"])
def test_a_bad_stride_is_named(asked):
    with pytest.raises(InputError, match=f"whole number from 1 on, not {asked!r}"):
        play(trace=asked)


def test_a_users_algorithm_is_traced_with_or_without_prices():
    class Greedy:
        def start(self, sequences):
            return {"x": sequences.starting_point()}

        def step(self, sequences, state):
            return {"x": sequences.project(state["x"] + 7)}

    trace = play(scenario="dispatch", algorithm=Greedy, rounds=3, trace=True).trace
    assert trace.states[:, 0, 0, 0].tolist() == [0, 7, 14, 21] and trace.prices is None
    assert "The algorithm gives no prices" in texts_of(trace.figure())
    dual = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "dual_decomposition.py"))
    settings = {"scenario": "dispatch", "algorithm": dual["DualDecomposition"], "mechanism": "price"}
    played = play(rounds=5, trace=True, **settings)
    assert played.trace.prices[-1, 0].ravel() == approx(played.price)


def test_the_figure_marks_the_stages_the_liar_and_the_firing(trace):
    texts = texts_of(trace.figure())
    assert {"stage 0", "3", "first at round 11", "agent_0 (lies)", "without agent_3"} <= set(texts)


def test_in_a_crowd_the_figure_names_only_the_liars_and_names_stay_text():
    scenario = crowd(100)
    scenario["agents"][70]["name"] = name = r"$\oops$"
    trace = play({name: {"sides": {"scale": 3}}}, scenario=scenario, rounds=4, trace=True).trace
    texts = texts_of(trace.figure())
    assert {r"\$\oops\$ (lies)", "99 others", "side sequences, at most"} <= set(texts) and len(texts) < 200


def test_an_exact_solve_has_one_step_and_no_panels_for_convergence():
    lie = {"agent_2": {"social": {"scale": 2}, "sides": {"scale": 1}}}
    trace = play(lie, scenario="dispatch", algorithm="exact", trace=True).trace
    assert len(trace.rounds) == 1 and list(trace.window.fired_at) == ["agent_2"]
    texts = texts_of(trace.figure())
    assert "Prices in the social sequence" in texts and "How far its agents disagree" not in texts


def panel_of(trace, title):
    (axes,) = (axes for axes in trace.figure().axes if axes.get_title().startswith(title))
    return axes


def test_a_thinned_figure_shows_the_lie_to_its_end_and_corrections_by_the_round(trace):
    thin = play(EARLY_LIE, trace=8, **MEETING).trace
    (mesh,) = panel_of(thin, "Who pulled").collections
    edges, is_blank = mesh.get_coordinates()[0, :, 0], mesh.get_array().mask[0]
    assert edges[is_blank.argmax()] == 10.5
    drawn = dict(panel_of(thin, "Where the filter").lines[0].get_xydata())
    assert drawn[24] == approx(trace.from_start.corrections[17:25, :, 0].sum() / 8)


def test_the_figure_shows_that_a_quitters_car_goes_uncharged():
    played = play({"agent_2": "quit"}, rounds=100, trace=True)
    ends = [line.get_ydata()[-1] for line in panel_of(played.trace, "Where the social").lines]
    assert min(ends) == approx(-play(algorithm="exact").outcome[2].sum(), abs=1e-6)


@pytest.mark.parametrize(
    ("lie", "check"),
    [
        ({"sides": {"offset": -50}}, "the budget check"),
        ({"sides": {"tilt": 5, "offset": 1e3}}, "the filter"),
        ({"tells": {"tilt": 1}}, "verify"),
    ],
)
def test_the_summary_names_the_check_behind_a_fine(lie, check):
    played = play({"agent_0": lie}, scenario="rendezvous", mechanism_options={"verify": True}, trace=True)
    assert re.search(rf"Fined: agent_0 \([^ ]+, by {check}\)\.", played.trace.summary)
