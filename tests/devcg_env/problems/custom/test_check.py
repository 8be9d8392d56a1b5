"""The checker passes sound problems, kinks and all, and names the one fault planted in each broken one."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from devcg_env import InputError, check_problem
from devcg_env.problems.custom.check import examine
from training.cli import app


class Lasso:
    """It has kinks on the axes, where the checker looks on purpose."""

    def __init__(self):
        self.types = {"weight": [1.0, 2.0], "target": [0.5, -1.0]}
        self.spans = {"target": 2.0}
        self.lower, self.upper = np.full(3, -1.0), np.full(3, 2.0)

    def cost(self, agent, x, types):
        return types["weight"] / 2 * ((x - types["target"]) ** 2).sum() + np.abs(x).sum()

    def subgradient(self, agent, x, types):
        return types["weight"] * (x - types["target"]) + np.sign(x)

    def project(self, x):
        return x.clip(self.lower, self.upper)

    def prox(self, agent, x, types, step):
        pull = types["weight"] * types["target"] + x / step
        return self.project(np.sign(pull) * np.maximum(np.abs(pull) - 1, 0) / (types["weight"] + 1 / step))


SOUND = Lasso()


def lasso(**changes):
    problem = Lasso()
    vars(problem).update(changes)
    return problem


def ball(x):
    return x / max(1, np.linalg.norm(x))


def largest(slope_at_ties):
    return {
        "cost": lambda a, x, t: t["weight"] * x.max() + t["target"] * x[0],
        "subgradient": lambda a, x, t: t["weight"] * slope_at_ties(x == x.max()) + [t["target"], 0, 0],
        "prox": None,
    }


SOUND_CHANGES = {
    "lasso": {},
    "another subgradient at the kink": {
        "subgradient": lambda a, x, t: SOUND.subgradient(a, x, t) + 1.0 * (x == 0)
    },
    "piecewise linear": largest(lambda ties: ties / ties.sum()),
    "on a ball": {"project": ball},
    "a large constant": {"cost": lambda a, x, t: SOUND.cost(a, x, t) + 1e9},
    "a huge box": {"lower": np.full(3, -1e6), "upper": np.full(3, 1e6)},
    "a narrow box far away": {"lower": np.full(3, 1e4), "upper": np.full(3, 1e4 + 0.01)},
    "a fixed coordinate": {"lower": np.array([-1.0, 2.0, 0.0])},
    "a matrix": {"lower": -np.ones((8, 5)), "upper": np.ones((8, 5))},
}


@pytest.mark.parametrize("changes", SOUND_CHANGES.values(), ids=SOUND_CHANGES)
def test_sound_problems_pass(changes):
    statuses = [finding.status for finding in examine(lasso(**changes))]
    assert statuses == ["ok"] * 6 + ["skipped" if "prox" in changes else "ok"]


noise = np.random.default_rng(0)
BROKEN = [
    ("members", "cost must be a method", {"cost": 3}),
    ("members", "curvature must be one positive", {"curvature": 0}),
    ("cost", "must be one number", {"cost": lambda a, x, t: x**2}),
    ("cost", "raised KeyError", {"cost": lambda a, x, t: t["wieght"]}),
    ("cost", "must be finite", {"cost": lambda a, x, t: np.inf if x.min() == -1 else 0.0}),
    ("cost", "two results", {"cost": lambda a, x, t: SOUND.cost(a, x, t) + noise.random()}),
    ("cost", "float32", {"cost": lambda a, x, t: np.float32(SOUND.cost(a, x, t))}),
    ("types", "change with 'unused'", {"types": SOUND.types | {"unused": [1, 1]}}),
    ("convexity", "not convex", {"cost": lambda a, x, t: SOUND.cost(a, x, t) + np.sin(3 * x[0])}),
    # Convex at the true weights, but not at one that an agent can report.
    ("convexity", "not convex", {"cost": lambda a, x, t: SOUND.cost(a, x, t) - 0.4 * x @ x}),
    ("subgradient", r"have shape \(3,\)", {"subgradient": lambda a, x, t: x[:, None]}),
    ("subgradient", "finite difference", {"subgradient": lambda a, x, t: 1.001 * SOUND.subgradient(a, x, t)}),
    ("subgradient", "coordinate 2", {"subgradient": lambda *at: SOUND.subgradient(*at) * [1, 1, -1]}),
    ("subgradient", r"x = \[0", {"subgradient": lambda a, x, t: SOUND.subgradient(a, x, t) + 2 * (x == 0)}),
    ("subgradient", "slanted", largest(lambda ties: 1.0 * ties)),
    ("project", "leaves the box", {"project": lambda x: np.maximum(x, -1)}),
    ("project", "its own result", {"project": lambda x: np.tanh(x)}),
    ("project", "must be convex", {"project": lambda x: SOUND.project(x).round()}),
    ("project", "nearest point", {"project": lambda x: x / max(1, np.abs(x).max())}),
    ("project", "nearest point", {"project": lambda x: ball(x.clip(-0.8, 0.8))}),
    ("prox", "outside X", {"project": ball, "prox": SOUND.prox}),
    ("prox", "leaves the box", {"prox": lambda a, x, t, step: x}),
    ("prox", "does not minimise", {"prox": lambda a, x, t, step: SOUND.prox(a, x, t, 1 / step)}),
    ("prox", "does not minimise", {"prox": lambda a, x, t, step: SOUND.prox(a, x, t, 1.02 * step)}),
]


@pytest.mark.parametrize(("check", "words", "changes"), BROKEN, ids=[f"{c}: {w}" for c, w, _ in BROKEN])
def test_a_planted_fault_is_named_and_nothing_else(check, words, changes):
    with pytest.raises(InputError, match=f"^{check}: .*{words}") as caught:
        check_problem(lasso(**changes))
    assert "\n" not in str(caught.value)


def test_a_vectorized_method_must_not_mix_points():
    problem = lasso(vectorized=True, project=ball, prox=None)
    messages = {finding.check: finding.message for finding in examine(problem)}
    assert "mix the points of a batch" in messages["project"]


def test_separate_faults_are_all_named():
    with pytest.raises(InputError, match=r"^subgradient: .*\nproject: "):
        check_problem(lasso(subgradient=lambda a, x, t: x, project=np.tanh))


def test_the_command(tmp_path):
    (tmp_path / "mine.py").write_text("print(1)\nclass Bare:\n    def cost(self, agent, x, types): ...\n")
    sound = CliRunner().invoke(app, ["check", f"{__file__}:Lasso", "--json", "--seed", "3"])
    report = json.loads(sound.stdout)
    assert (sound.exit_code, report["format_version"], report["passed"]) == (0, 1, True)
    assert report["checks"][-1] == {"check": "prox", "status": "ok", "message": ""}
    bare = CliRunner().invoke(app, ["check", f"{tmp_path / 'mine.py'}:Bare"])
    assert (bare.exit_code, bare.stderr) == (1, "1\n")
    assert "lacks types, lower, upper, subgradient, project" in bare.stdout
    assert "file.py:name" in str(CliRunner().invoke(app, ["check", "mine.py"]).exception)
