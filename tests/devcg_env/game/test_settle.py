"""`settle` on logs that this package did not write, good and bad."""

import io
import zipfile

import numpy as np
import pytest
from pytest import approx

from devcg_env import InputError, InputWarning, play, settle

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

FOUR_KEYS = ("states", "gradients", "budgets", "rounds")
REPORTS = FOUR_KEYS[:3]


def by_hand():
    """Costs (x - t)^2 for t = 0, 3 and 9, with every sequence at its optimum. NaN marks the absent."""
    targets, outcomes = np.array([0.0, 3, 9]), np.array([4, 6, 4.5, 1.5])
    x = np.where(np.eye(4, 3, -1), np.nan, outcomes[:, None])
    steps = np.ones((5, 1, 1, 1))
    states, gradients = steps * x[..., None], steps * 2 * (x - targets)[..., None]
    return {"states": states, "gradients": gradients, "budgets": (x - targets) ** 2, "rounds": 10}


def on_a_line(**more):
    return {"problem": "rendezvous", "agents": [{"target": [0], "name": name} for name in "abc"], **more}


def figures(settlement, name="payment"):
    return [row[name] for row in settlement.to_rows()]


def log_of(profile=None, **settings):
    return play(profile, trace=1000, **settings).trace.log


def test_four_keys_give_the_pivot_payments():
    settled = settle(by_hand())
    assert settled.outcome.tolist() == [4] and list(settled.agents) == ["agent_0", "agent_1", "agent_2"]
    assert figures(settled) == [1 + 25 - 18, 16 + 25 - 40.5, 16 + 1 - 4.5]


def test_a_budget_under_its_tangent_is_fined_by_the_shortfall():
    log = by_hand()
    log["budgets"][2, 0] = 15  # The tangent gives 16 + 8 * 0.5.
    assert settle(log).to_rows()[0] == approx(
        {"agent": "agent_0", "payment": 8 + 51, "penalty": 10 * 5 + 1, "filter_error": 0, "budget_error": 5}
    )
    assert figures(settle(log, mechanism="devcg")) == [8, 5.75, 12.5]
    assert figures(settle(log, mechanism_options={"fine_scale": 2}), "penalty") == approx([102, 0, 0])


def test_a_falling_slope_is_fined_only_inside_the_window():
    log = by_hand()
    log["gradients"][0, 2, 0] = 6  # at 4.5, after a slope of 8 at 4
    assert figures(settle(log), "filter_error") == approx([4, 0, 0])
    assert figures(settle(log, filter_start=7), "penalty") == [0, 0, 0]
    assert figures(settle(log | {"filter_start": 7}), "penalty") == [0, 0, 0]


def test_a_rule_that_asks_at_the_outcomes_projects_the_medians_with_the_scenario():
    def side_outcomes(transcript):
        return transcript.outcomes[:, 1:, 0]

    side_outcomes.reports_at_outcomes = True
    log = by_hand() | {"outcome_gradients": np.zeros((4, 3, 1))}
    assert figures(settle(log, mechanism=side_outcomes, scenario=on_a_line(upper=5.99))) == [5.99, 4.5, 1.5]
    with pytest.raises(InputError, match="Give the scenario"):
        settle(log, mechanism="devcg-strict")


def test_a_markets_payments_need_only_its_public_data():
    def market(*costs):
        generators = [{"linear": cost, "quadratic": 0.1, "max_mw": 80} for cost in costs]
        return {"problem": "dispatch", "demand": 100, "penalty": 500, "generators": generators}

    lie = {"agent_0": {"social": {"capacity": 0.2}, "sides": {"capacity": 1}}}
    played = play(lie, scenario=market(10, 20, 30), mechanism="devcg-floor", trace=True)
    assert played.agents["agent_0"].budget_error > 0
    log = {key: played.trace.log[key] for key in (*FOUR_KEYS, "outcome_gradients", "capacities")}
    assert figures(settle(log, scenario=market(1, 1, 1), mechanism="devcg-floor")) == approx(figures(played))


def test_a_users_problem_is_never_asked_for_a_cost():
    class Line:
        types, lower, upper, curvature = {"weight": [1.0] * 3}, np.zeros(1), np.full(1, 5.0), 1.0
        calls = 0

        def cost(self, agent, x, types):
            Line.calls += 1
            return 0.0

        def subgradient(self, agent, x, types):
            Line.calls += 1
            return 0 * x

        def project(self, x):
            return x.clip(0, 5)

    log = by_hand()
    log["states"][:, 1] = 5.01
    settle(log | {"outcome_gradients": log["gradients"][-1]}, scenario=Line, mechanism="devcg-strict")
    assert Line.calls == 0


@pytest.mark.parametrize("widened", [False, True])
@pytest.mark.parametrize("mechanism", ["devcg-g", "devcg-strict"])
@pytest.mark.parametrize("scenario", ["ev-charging", "rendezvous", "dispatch", "charging-site"])
def test_float32_fines_the_cheat_alone_and_warns(scenario, mechanism, widened):
    settings = {"scenario": scenario, "mechanism": mechanism}
    played = play({"agent_1": {"sides": {"offset": -1e4}}}, trace=1000, **settings)
    log = dict(played.trace.log)
    for key in {*REPORTS, "outcomes", "outcome_gradients"} & set(log):
        log[key] = log[key].astype(np.float32).astype(float if widened else np.float32)
    with pytest.warns(InputWarning, match="kept in float32.*forgive that rounding"):
        settled = settle(log, **settings)
    assert np.flatnonzero(figures(settled, "penalty")).tolist() == [1]
    assert figures(settled) == approx(figures(played), rel=1e-3, abs=0.2)


def test_digits_lost_in_other_ways_must_be_stated():
    log = by_hand()
    log["gradients"][:] *= np.linspace(1, 1 + 4e-7, 5)[:, None, None, None]
    log["states"][:] -= np.linspace(0, 4e-7, 5)[:, None, None, None]
    assert figures(settle(log), "penalty")[0] > 0
    with pytest.warns(InputWarning, match="to a precision of 1e-07"):
        assert not any(figures(settle(log | {"precision": 1e-7}), "penalty"))


def test_one_agents_float32_is_not_forgiven_unasked_but_its_fine_is_doubted():
    log = by_hand()
    log["budgets"] += np.pi
    log["budgets"][1, 2] -= 50
    log["budgets"][:, 2] = log["budgets"][:, 2].astype(np.float32)
    with pytest.warns(InputWarning, match="agent_2 may be fined for rounding alone.*float32"):
        assert figures(settle(log), "penalty")[2] > 0


def test_huge_budgets_are_not_fined_unawares():
    log = by_hand()
    log["budgets"] += 1e15
    with pytest.warns(InputWarning, match="may be fined for rounding alone.*allowance"):
        assert any(figures(settle(log), "penalty"))
    assert not any(figures(settle(log | {"allowance": 100}), "penalty"))


def test_vcg_does_not_pass_negotiated_outcomes_off_as_exact():
    with pytest.warns(InputWarning, match="negotiated by admm"):
        settle(log_of(scenario="rendezvous"), mechanism="vcg")


def with_entry(key, place, value):
    array = by_hand()[key]
    array[place] = value
    return {key: array}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budgets": None}, "It has no budgets"),
        ({"budget": 1}, "Unknown key 'budget'. Did you mean 'budgets'"),
        ({"format_version": 2}, "has format_version 2"),
        ({"states": np.zeros((5, 3, 3, 1))}, r"states must have the shape .* not \(5, 3, 3, 1\)"),
        ({"gradients": np.zeros((4, 4, 3, 1))}, r"gradients must have the shape .*\(5, 4, 3, 1\)"),
        ({"budgets": np.zeros((3, 4))}, r"budgets must have the shape \[sequence, agent\] = \(4, 3\)"),
        ({"budgets": [[1, 2], [3]]}, "budgets must be an array of numbers"),
        ({"budgets": [["1"] * 3] * 4}, "budgets must hold real numbers"),
        (with_entry("gradients", (3, 2, 0), np.nan), r"gradients holds NaN at .* = \[3, 2, 0, 0\]"),
        (with_entry("budgets", (0, 1), -np.inf), r"budgets holds -inf at \[sequence, agent\] = \[0, 1\]"),
        (with_entry("states", (0, 0, 0), 1e200), r"states holds 1e\+200"),
        ({key: by_hand()[key][1:] for key in REPORTS[:2]}, "1 step too few.*round 6 is missing"),
        ({"steps": [5, 6, 7, 9, 10]}, "round 8 is missing. Log more steps, or set filter_start = 9"),
        ({"steps": [6, 7, 8, 9, 11]}, "steps must list a round for each"),
        ({"rounds": 3}, "states has 5 steps, but rounds = 3"),
        ({"rounds": 10.5}, "rounds = 10.5"),
        ({"rounds": np.zeros((10**9, 0))}, "rounds must be one value"),
        ({"filter_start": 11}, "filter_start = 11 lies after"),
        ({"joins": [True]}, "joins lists 1 agents, but states has 3"),
        ({"names": ["a", "b", "a"]}, "'a' is used twice"),
        ({"shape": [2]}, "shape = .* does not fit"),
        ({"bids": np.zeros(3)}, "holds bids, so it is of a market"),
    ],
)
def test_a_fault_in_a_log_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        settle({key: value for key, value in (by_hand() | changes).items() if value is not None})


SELLERS = {"problem": "dispatch", "demand": 9, "generators": [{"linear": 1, "max_mw": 10}] * 3}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mechanism": "devcg-strict"}, "the log has no outcome_gradients"),
        ({"mechanism": "price"}, "needs a market: give its scenario"),
        ({"mechanism": "price", "scenario": SELLERS}, "the log has no prices"),
        ({"mechanism": "pay-as-bid", "scenario": SELLERS}, "the log has no bids"),
        ({"mechanism": lambda heard: -heard.bids, "scenario": SELLERS}, "The log has no bids"),
        ({"scenario": "rendezvous"}, "3 agents and a width of 1, but the scenario has 4 and 2"),
        ({"scenario": on_a_line(upper=1)}, "lies 5 outside the scenario's limits"),
        ({"scenario": on_a_line(upper=9) | {"filter_start": "random"}}, "Give that round"),
        ({"rounds": 300}, "the log is of 10 rounds"),
        ({"mechansim": "devcg"}, "Did you mean 'mechanism'"),
    ],
)
def test_a_log_that_does_not_fit_the_settings_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        settle(by_hand(), **settings)


def test_names_come_from_the_log_or_the_scenario_and_must_agree():
    assert list(settle(by_hand(), scenario=on_a_line(upper=9)).agents) == ["a", "b", "c"]
    assert "&lt;b&gt;" in settle(by_hand() | {"names": ["<b>", "c", "d"]})._repr_html_()
    with pytest.raises(InputError, match="have 'b' where the scenario has 'a'"):
        settle(by_hand() | {"names": ["b", "a", "c"]}, scenario=on_a_line(upper=9))


def test_loading_a_log_runs_no_code(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.savez(tmp_path / "log.npz", **by_hand(), names=np.array([Marker()] * 3))
    with pytest.raises(InputError, match=r"log\.npz: names holds Python objects"):
        settle(tmp_path / "log.npz")
    with np.load(tmp_path / "log.npz") as opened, pytest.raises(InputError, match="names cannot be read"):
        settle(opened)
    assert not (tmp_path / "ran").exists()


def test_a_damaged_file_is_named_or_settles_as_before(tmp_path):
    path, random = tmp_path / "log.npz", np.random.default_rng(0)
    with pytest.raises(InputError, match=r"log\.npz: It cannot be read"):
        settle(tmp_path)
    np.savez_compressed(path, **by_hand())
    whole, refused = path.read_bytes(), 0
    for trial in range(300):
        damaged, place = bytearray(whole), random.integers(len(whole))
        damaged[place] ^= int(random.integers(1, 256))
        path.write_bytes(damaged if trial % 5 else whole[:place])
        try:
            assert figures(settle(path)) == [8, 0.5, 12.5]
        except InputError as error:
            refused += str(error).startswith(str(path))
    assert refused > 150


def test_a_header_cannot_ask_for_more_memory_than_the_file_fills(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(tmp_path / "log.npz", "w") as archive:
        archive.writestr("states.npy", header.getvalue())
    with pytest.raises(InputError, match="states is cut short"):
        settle(tmp_path / "log.npz")
