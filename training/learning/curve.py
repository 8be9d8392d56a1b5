"""The learning curve, as CSV, as a picture and for TensorBoard."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.learning.learner import CurvePoint
from devcg_env.core import FORMAT_VERSION, InputError, writing_to
from training.learning.plan import Plan
from training.output import OutputFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Curves = dict[str, list[CurvePoint]]  # by learner

_NO_GAIN = 1e-6
_LOG_SUFFIX = ".devcg"
_VALUES = {"gain": "gain over telling the truth", "spite": "harm to others", "coalition": "joint gain"}


def learner_names(plan: Plan) -> list[str]:
    """Name the learners by seat. A user's own names might not be safe in a spreadsheet or a plot."""
    names = [f"agent_{agent}" for agent in plan.agent]
    if plan.has_learner_per_seat:
        return names
    return ["shared" if plan.learners == "self-play" else "+".join(names)]


def to_csv(curves: Curves) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["format_version", "learner", "games", "exploring", "value", "best"])
    writer.writerows([FORMAT_VERSION, name, *point] for name, curve in curves.items() for point in curve)
    return text.getvalue()


def plot(curves: Curves, plan: Plan, mechanism: str) -> "Figure":
    """Of a lone learner."""
    from matplotlib.figure import Figure

    from devcg_env.core import plain_text

    figure = Figure((7.2, 4.2), layout="constrained")
    axes = figure.subplots()
    ((games, exploring, value, best),) = (np.array(curve).T for curve in curves.values())
    # Fines are thousands of times the gains, and would flatten the curve.
    highest, floor, ylabel = value.max(), -np.inf, _VALUES[plan.objective]
    if highest <= _NO_GAIN:
        axes.set_yscale("symlog", linthresh=_NO_GAIN)
    elif min(exploring.min(), value.min()) < -highest / 4:
        floor = -highest / 4
        ylabel += f"\nanything below {floor:.2g} is drawn there"
    exploring, value, best = np.maximum([exploring, value, best], floor)
    axes.plot(games, exploring, ".", color="0.6", ms=4, label="while exploring")
    axes.step(games, best, where="post", color="C1", lw=3, alpha=0.6, label="best so far (kept)")
    axes.plot(games, value, ".-", lw=1.2, ms=3, label="policy")
    title = f"{plan.attacker} under {plain_text(mechanism)}"
    axes.set(title=title, xlabel="games played", ylabel=ylabel)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def require_tensorboard() -> None:
    if find_spec("tensorboard") is None:
        raise InputError("TensorBoard is not installed. Run: pip install tensorboard")


def remove_logs(folder: OutputFolder) -> None:
    """Delete our TensorBoard logs. They grow in place, so they are known by their suffix, not by the list."""
    folder.remove("tensorboard/*")
    for path in folder.path.glob(f"tensorboard/events.out.tfevents.*{_LOG_SUFFIX}"):
        path.unlink()


@contextmanager
def tensorboard_log(folder: OutputFolder, wanted: bool) -> Iterator[Any]:
    """Yields a function that logs the points it has not seen. A resumed run logs its whole curve anew."""
    if not wanted:
        yield lambda curves: None
        return
    from torch.utils.tensorboard import SummaryWriter

    remove_logs(folder)
    logs = folder.path / "tensorboard"
    logged: dict[str, int] = {}

    @writing_to(logs)
    def log(curves: Curves) -> None:
        for name, curve in curves.items():
            for point in curve[logged.get(name, 0) :]:
                for figure in point._fields[1:]:
                    writer.add_scalar(f"{name}/{figure}", getattr(point, figure), point.games)
            logged[name] = len(curve)
        writer.flush()

    with writing_to(logs):
        writer = SummaryWriter(str(logs), filename_suffix=_LOG_SUFFIX)
    try:
        yield log
    finally:
        with writing_to(logs):
            writer.close()
