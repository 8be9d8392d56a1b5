"""Run every experiment on the paper's example, and write what they found."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from devcg_env.core import FORMAT_VERSION, generator
from training.output import output_folder
from training.paper import detection, example, figures, learners, lemmas, theorems
from training.paper.plan import EPSILON, FULL, QUICK, Claim, Evidence, Sizes
from training.progress import progress_bar
from training.storage import package_versions, plain_data

_RECORD = "claims.json"


class Experiment(NamedTuple):
    measure: Callable[[Sizes, np.random.Generator], Evidence]
    draw: Callable[[Evidence], Figure] | None
    effort: int  # roughly its seconds, for the progress bar


EXPERIMENTS = {
    "schedules": Experiment(example.schedules, figures.schedules, 1),
    "alpha_layers": Experiment(example.alpha_layers, figures.alpha_layers, 8),
    "alpha_noise": Experiment(example.alpha_noise, figures.alpha_noise, 8),
    "malice": Experiment(example.malice, figures.malice, 1),
    "more_rounds": Experiment(theorems.more_rounds, figures.more_rounds, 17),
    "driving_out": Experiment(lemmas.driving_out, None, 1),
    "fine": Experiment(lemmas.fine, None, 2),
    "band": Experiment(lemmas.band, None, 1),
    "joining": Experiment(lemmas.joining, None, 1),
    "best_reply": Experiment(theorems.best_reply, None, 38),
    "detection": Experiment(detection.detection, figures.detection, 80),
    "learners": Experiment(learners.learners, learners.draw, 130),
}


@dataclass(frozen=True)
class Reproduction:
    seed: int
    quick: bool
    claims: list[Claim]
    experiments: dict[str, Any]  # by name: what `ran`, its `figure`'s file name or None, and its `data`

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "epsilon": EPSILON,
            **asdict(self),
            "versions": package_versions(),
        }


def _figure_file(experiment: str) -> str:
    return f"{experiment.replace('_', '-')}.png"


def reproduce(
    out: str | os.PathLike[str] | None = None, *, seed: int = 0, quick: bool = False, progress: bool = False
) -> Reproduction:
    """Check the paper's claims, and write its figures and `claims.json` to `out`.

    Args:
        out: A folder. By default nothing is written.
        seed: Fixes every random lie and search.
        quick: Take seconds and not minutes, with ADMM in place of the cutting plane, few samples and short
            runs. That shows the output's shape, but its verdicts are not the full run's.
        progress: Whether to show a progress bar.

    Returns:
        The `claims`, each with what was `measured` and whether it `holds`.
    """
    streams = generator(seed).spawn(len(EXPERIMENTS))
    sizes = QUICK if quick else FULL
    files = (_figure_file(name) for name, experiment in EXPERIMENTS.items() if experiment.draw)
    claims, records, drawn, done = [], {}, {}, 0
    with (
        nullcontext() if out is None else output_folder(out, "reproduce", chain([_RECORD], files)) as folder,
        progress_bar("Reproducing the paper", progress) as advance,
    ):
        for (name, experiment), random in zip(EXPERIMENTS.items(), streams, strict=True):
            advance(done / sum(each.effort for each in EXPERIMENTS.values()))
            evidence, file = experiment.measure(sizes, random), None
            if folder and experiment.draw:
                file = _figure_file(name)
                drawn[file] = experiment.draw(evidence)
            claims += evidence.claims
            records[name] = {"ran": evidence.ran, "figure": file, "data": plain_data(evidence.data)}
            done += experiment.effort
        result = Reproduction(int(seed), quick, claims, records)
        # Only now, so that an interrupted run does not mix its figures with an earlier run's.
        if folder:
            folder.write(_RECORD, result.to_dict())
            for name, figure in drawn.items():
                folder.write(name, figure)
    return result
