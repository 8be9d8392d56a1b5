"""What every built-in algorithm must do, whatever its update rule."""

import numpy as np
import pytest

import devcg_env
from devcg_env.core.reports import Functions
from devcg_env.envs.actions import ActionCodec
from devcg_env.game.batches import Game
from devcg_env.negotiation.built_in import ALGORITHMS
from devcg_env.negotiation.run import Negotiation
from devcg_env.problems.ev_charging.scenario import DEMAND

pytestmark = pytest.mark.filterwarnings("error::devcg_env.ConvergenceWarning")
every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
fast_algorithms = pytest.mark.parametrize("algorithm", ["admm", "cutting-plane", "gradient-tracking"])

WINDOWS = {
    "problem": "ev-charging",
    "fleet": [
        {"alpha": 10, "energy_kwh": 24, "arrival": 18, "departure": 7, "max_kw": 2.2},
        {"alpha": 4, "energy_kwh": 22, "arrival": 9, "departure": 13, "max_kw": 3.3},
        {"alpha": 8, "energy_kwh": 20, "arrival": 22, "departure": 6, "max_kw": 7},
        {"alpha": 7, "energy_kwh": 0},
    ],
}
FEEDER = {"problem": "ev-charging", "demand": [170 * load for load in DEMAND]}
EXPORT = {"problem": "ev-charging", "demand": [load - 25 for load in DEMAND]}
# The mean pull on the first axis is 0.3, too weak to leave the kink. On the second it is 3.
KINKED = {
    "problem": "rendezvous",
    "l1": 0.5,
    "agents": [{"target": target} for target in ([-1, 2], [2, 3], [1.2, 4], [-1, 3])],
}
MEMBERS = np.array([[1, 1, 1, 1], [1, 0, 1, 1], [1, 0, 0, 1], [0, 0, 1, 0]], bool)


class Shares:
    """A user's problem whose X, the simplex, is flat and known only by its projection."""

    lower, upper, curvature, vectorized = np.zeros(4), np.ones(4), 1.0, True
    wishes = np.array(
        [[0.9, 0.2, -0.5, 0.1], [0.1, 0.7, -0.2, 0.3], [0.5, 0.6, 0.1, 0.2], [0.3, 0.5, -0.4, 0.6]]
    )

    def __init__(self):
        self.types = {"weight": [1.0, 1.0, 1.0, 1.0]}

    def cost(self, agent, x, types):
        return types["weight"] / 2 * ((x - self.wishes[agent]) ** 2).sum(-1)

    def subgradient(self, agent, x, types):
        return types["weight"][:, None] * (x - self.wishes[agent])

    def project(self, x):
        levels = (np.sort(x)[:, ::-1].cumsum(-1) - 1) / np.arange(1, 5)
        return np.maximum(x - levels.max(-1, keepdims=True), 0)


def functions_of(game, members, seed=None):
    """The true functions of each row's members, or with a seed, lies."""
    types = np.tile(game.problem.types, (len(members), 1, 1))
    scale, tilt = members.astype(float), np.zeros((*members.shape, game.problem.size))
    if seed is not None:
        random = np.random.default_rng(seed)
        scale *= random.uniform(0.5, 2, scale.shape)
        tilt += random.normal(0, 0.02, tilt.shape) * members[..., None]
    return Functions(types, scale, tilt, np.ones(scale.shape))


def run(game, members, *stages):
    """Every iterate from round 1 on, for stages of `(functions, last round)`."""
    negotiation, steps = Negotiation(game.algorithm), []
    for functions, until in stages:
        sequences = game.sequences(functions, members)
        steps.append(negotiation.advance(sequences, until, until - negotiation.round, resumed=True))
    return np.concatenate(steps, axis=2)


@fast_algorithms
@pytest.mark.parametrize(
    "settings",
    [
        *({"network": network} for network in ("ring", "complete", "line", "star")),
        *({"scenario": scenario} for scenario in (WINDOWS, FEEDER, EXPORT)),
    ],
    ids=["ring", "complete", "line", "star", "windows", "feeder", "export"],
)
def test_defaults_meet_the_papers_tolerance(algorithm, settings):
    assert abs(devcg_env.play(algorithm=algorithm, mechanism="none", **settings).optimality_gap) < 0.1


def test_subgradient_is_slow_and_says_so():
    with pytest.warns(devcg_env.ConvergenceWarning, match="missing the tolerance"):
        early, late = (
            devcg_env.play(algorithm="subgradient", mechanism="none", rounds=rounds).optimality_gap
            for rounds in (300, 3000)
        )
    assert 0.1 < late < early / 20


@every_algorithm
@pytest.mark.parametrize("network", ["ring", "complete", "line", "star"])
def test_every_sequence_finds_the_closed_form_at_a_kink(algorithm, network):
    game = Game(KINKED, algorithm=algorithm, network=network)
    mean = MEMBERS @ game.problem.types[:, 1:] / MEMBERS.sum(1, keepdims=True)
    best = np.sign(mean) * np.maximum(np.abs(mean) - 0.5, 0)
    last = run(game, MEMBERS, (functions_of(game, MEMBERS), 500))[:, :, -1]
    assert best[0, 0] == 0
    assert np.abs(last - best[:, None])[MEMBERS].max() < (
        1e-6 if algorithm in ("admm", "cutting-plane") else 0.03
    )


@fast_algorithms
def test_sequences_of_one_to_four_vehicles_reach_their_optima(algorithm):
    game = Game(algorithm=algorithm, network="line")
    functions = functions_of(game, MEMBERS)
    last = run(game, MEMBERS, (functions, 300))[np.arange(len(MEMBERS)), MEMBERS.argmax(1), -1]
    reached = game.problem.values(functions, last[:, None]).sum(1)
    assert (reached - game.problem.minimum(functions, over_box=False).floor).max() < 1e-3


@every_algorithm
def test_a_users_flat_set_is_handled_through_its_projection(algorithm):
    game = Game(Shares(), algorithm=algorithm)
    best = Shares().project(MEMBERS @ Shares.wishes / MEMBERS.sum(1, keepdims=True))
    steps = run(game, MEMBERS, (functions_of(game, MEMBERS), 100))
    assert np.abs(steps[MEMBERS].sum(-1) - 1).max() < 1e-9
    assert np.abs(steps[:, :, -1] - best[:, None])[MEMBERS].max() < (
        0.03 if algorithm == "subgradient" else 1e-5
    )


@every_algorithm
@pytest.mark.parametrize("scenario", [WINDOWS, KINKED], ids=["charging", "kinked"])
def test_neither_stages_nor_other_rows_change_a_run(algorithm, scenario):
    game = Game(scenario, algorithm=algorithm, network="line")
    functions = functions_of(game, MEMBERS, seed=1)
    whole = run(game, MEMBERS, (functions, 40))
    staged = run(game, MEMBERS, *((functions_of(game, MEMBERS, seed=1), until) for until in (1, 2, 17, 40)))
    np.testing.assert_array_equal(staged[MEMBERS], whole[MEMBERS])
    for row, members in enumerate(MEMBERS):
        alone = run(game, members[None], (Functions._make(part[row : row + 1] for part in functions), 40))
        np.testing.assert_array_equal(alone[0, members], whole[row, members])


@every_algorithm
def test_a_function_that_was_given_up_is_forgotten(algorithm):
    game, members = Game("rendezvous", algorithm=algorithm), MEMBERS[:1]
    honest = functions_of(game, members)
    # Far above the true functions, so their cuts would rule for ever.
    lies = honest._replace(scale=honest.scale * [3, 1, 1, 1], types=honest.types + np.array([0, 3, -2]))
    last = run(game, members, (lies, 20), (honest, 300))[0, :, -1]
    weights, targets = game.problem.types[:, 0], game.problem.types[:, 1:]
    assert np.abs(last - weights @ targets / weights.sum()).max() < (
        0.1 if algorithm == "subgradient" else 1e-5
    )


@every_algorithm
@pytest.mark.parametrize("problem", ["ev-charging", "rendezvous"])
def test_a_lie_spreads_no_faster_than_messages_do(algorithm, problem):
    agents = 8
    scenario = {
        "ev-charging": {"fleet": [{"alpha": 8, "energy_kwh": 20}] * agents, "demand": EXPORT["demand"]},
        "rendezvous": {"agents": [{"target": [0.1 * k, 1]} for k in range(agents)]},
    }[problem]
    game = Game({"problem": problem, **scenario}, algorithm=algorithm, network="line", step_scale=0.1)
    members = np.ones((1, agents), bool)
    honest, lying = functions_of(game, members), functions_of(game, members)
    lying.scale[0, 0], lying.types[0, 0, 0] = 0.5, 0.7
    differs = (run(game, members, (honest, 30)) != run(game, members, (lying, 30)))[0].any(-1)
    assert differs.any(1).all()
    assert (differs.argmax(1) + 1 >= np.arange(agents)).all()


@every_algorithm
@pytest.mark.parametrize("problem", ["ev-charging", "rendezvous"])
def test_true_types_reach_a_run_only_through_reports(algorithm, problem):
    game, other = (Game(problem, algorithm=algorithm) for _ in range(2))
    other.problem.types = 3 * other.problem.types
    stage = (functions_of(game, MEMBERS, seed=2), 20)
    np.testing.assert_array_equal(run(game, MEMBERS, stage)[MEMBERS], run(other, MEMBERS, stage)[MEMBERS])


@every_algorithm
def test_step_scale_multiplies_the_first_step(algorithm):
    games = [Game("rendezvous", algorithm=algorithm, step_scale=scale) for scale in (1e-6, 3e-6)]
    short, long = (run(game, MEMBERS, (functions_of(game, MEMBERS), 1))[MEMBERS] for game in games)
    assert np.abs(short).min() > 0
    np.testing.assert_allclose(long, 3 * short, rtol=1e-4)


@every_algorithm
@pytest.mark.parametrize("scenario", ["ev-charging", WINDOWS, KINKED], ids=["example", "windows", "kinked"])
def test_extreme_actions_leave_iterates_in_x_and_payoffs_finite(algorithm, scenario):
    game = Game(scenario, algorithm=algorithm, rounds=120, allow_quit=True)
    codec, draws = ActionCodec(game), game.draw_seeded(range(4))
    actions = np.random.default_rng(3).choice([-1.0, 1.0], (4, 4, codec.size))
    actions[:3, :, -1] = 0
    reports = codec.decode(actions, draws.types)
    assert np.isfinite(game.play(reports, draws).payoff).all()
    members = np.tile(MEMBERS[1], (4, 1))
    steps = run(game, members, (reports.functions(0, np.arange(4), np.full(4, 2), members), 120))[members]
    assert np.abs(game.problem.project(steps) - steps).max() < 1e-9
