import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import devcg_env
from devcg_env import InputError, gradient_filter
from devcg_env.envs.actions import ActionCodec
from devcg_env.game.batches import Game

seeds = st.integers(0, 2**32)


def is_cyclically_monotone(x, g, slack):
    """Bellman-Ford settles exactly when no cycle is positive."""
    edges = np.einsum("an,abn->ab", g, x[None] - x[:, None]) - slack
    values = np.zeros(len(x))
    for _ in range(len(x) + 1):
        values, before = np.maximum(values, (values[:, None] + edges).max(0)), values
    return (values == before).all()


def awkward_points(random, count, size):
    """Spread out, converging, repeated, and on the axes' kinks."""
    x = random.normal(size=(count, size))
    x = (
        x[0] + x * random.choice([1.0, 0.6, 1e-3]) ** np.arange(count)[:, None]
        if random.random() < 0.6
        else x
    )
    x[random.random(x.shape) < random.choice([0, 0.3])] = 0.0
    return np.where(random.random((count, 1)) < 0.2, x[random.integers(count, size=count)], x)


@given(seeds, st.integers(1, 150), st.sampled_from([1, 2, 5, 24, 50]), st.integers(-8, 8), st.integers(-8, 8))
def test_gradients_of_one_convex_function_are_never_corrected(seed, count, size, x_power, g_power):
    random = np.random.default_rng(seed)
    x = awkward_points(random, count, size)
    root, planes = random.normal(size=(random.integers(1, 4), size)), random.normal(size=(4, size))
    any_subgradient = np.where(x == 0, random.uniform(-1, 1, x.shape), np.sign(x))
    parts = [
        x @ root.T @ root,
        any_subgradient,
        planes[(x @ planes.T).argmax(1)],
        np.exp(x),
        planes[:1] + 0 * x,
    ]
    g = sum(part * random.integers(2) for part in parts) * 10.0**g_power
    assert (gradient_filter(x * 10.0**x_power, g) == g).all()


@given(seeds, st.integers(2, 90), st.sampled_from([1, 2, 3, 10, 30]), st.sampled_from([1e-6, 1e-2, 1.0]))
def test_output_is_cyclically_monotone_causal_and_final(seed, count, size, noise):
    random = np.random.default_rng(seed)
    x = awkward_points(random, count, size)
    g = x * random.integers(2) + noise * random.normal(size=x.shape)
    filtered = gradient_filter(x, g)
    slack = 1e-13 * np.linalg.norm(x, axis=1).max() * np.linalg.norm([*g, *filtered], axis=1).max()
    assert is_cyclically_monotone(x, filtered, slack)
    assert gradient_filter(x[: count // 2], g[: count // 2]) == pytest.approx(
        filtered[: count // 2], abs=1e-12
    )
    assert is_cyclically_monotone(x, g, slack) or (filtered != g).any()


@pytest.mark.parametrize(("seed", "size"), [(0, 1), (1, 2), (2, 3), (3, 8), (4, 30)])
def test_each_correction_is_the_least_one(seed, size):
    random = np.random.default_rng(seed)
    x, g = random.normal(size=(2, 12, size))
    filtered = gradient_filter(x, g)
    for new in range(1, len(x)):
        # The oracle asks for function values that fit, which is another road than longest paths.
        slope, values = cp.Variable(size), cp.Variable(new + 1)
        slopes = [*filtered[:new], slope]
        fits = [values >= values[a] + (x[: new + 1] - x[a]) @ slopes[a] - 1e-10 for a in range(new + 1)]
        cp.Problem(cp.Minimize(cp.sum_squares(slope - g[new])), fits).solve(cp.CLARABEL)
        assert filtered[new] == pytest.approx(slope.value, abs=2e-4)


def test_a_cycle_of_three_is_caught_though_every_pair_passes():
    angles = np.array([0, 2, 4]) * np.pi / 3
    x = np.column_stack([np.cos(angles), np.sin(angles)])
    g = x @ np.array([[0.1, 1.0], [-1.0, 0.1]])
    assert all((g[a] - g[b]) @ (x[a] - x[b]) >= 0 for a in range(3) for b in range(3))
    assert np.abs(gradient_filter(x, g) - g).max() > 0.1


@pytest.mark.parametrize("count", [2, 200])
def test_a_tiny_violation_is_not_taken_for_rounding(count):
    x, g = np.linspace(1, 2, count)[:, None], np.ones((count, 1))
    g[-1] -= 1e-9
    assert gradient_filter(x, g)[-1, 0] - g[-1, 0] == pytest.approx(1e-9, rel=1e-2)


@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
def test_the_game_filters_each_step_in_the_order_social_then_by_index():
    heard = []

    def listen(transcript):
        heard.append(transcript)
        return devcg_env.pivot_payments(transcript)

    profile = {"agent_1": {"without": {"agent_0": {"alpha": 1}, "agent_3": {"scale": 3}}}}
    devcg_env.play(profile, mechanism=listen, rounds=12, filter_start=3, tolerance=1e9)
    x, g = (
        np.concatenate([record(step)[0, [0, 1, 3, 4], 1] for step in range(3, 13)])
        for record in (heard[0].states, heard[0].gradients)
    )
    error = ((gradient_filter(x, g) - g) ** 2).sum()
    result = devcg_env.play(profile, rounds=12, filter_start=3, tolerance=1e9).agents["agent_1"]
    assert error > 0
    assert result.filter_error == pytest.approx(error, rel=1e-9)
    assert result.penalty == pytest.approx(12 * (error + result.budget_error) + 1)


@pytest.mark.parametrize(
    ("rounds", "start"), [(3, 0), (40, 0), (300, 296), (300, 200), (1500, 1490), (60, "random")]
)
def test_consistent_lies_pass_the_filter_in_real_games(rounds, start):
    game = Game(strategy="tisi", rounds=rounds, filter_start=start)
    codec, random = ActionCodec(game), np.random.default_rng(rounds)
    draws = game.draw(random, 12)
    actions = random.uniform(-1, 1, (12, 4, codec.size)) * np.linspace(0, 1, 12)[:, None, None]
    assert not game.play(codec.decode(actions, draws.types), draws).filter_error.any()


@pytest.mark.parametrize(
    ("states", "gradients", "cause"),
    [
        ([[0.0]], [[0.0], [1.0]], "shape"),
        ([0.0], [0.0], "shape"),
        ([[np.nan]], [[0.0]], "NaN"),
        ("ab", "cd", "numbers"),
    ],
)
def test_bad_arrays_are_refused(states, gradients, cause):
    with pytest.raises(InputError, match=cause):
        gradient_filter(states, gradients)
