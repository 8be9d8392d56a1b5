"""Does the default audit converge, whatever its seed? `python -m benchmarks.search [WORD ...]`

With words, only the rows whose names contain one of them are run.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import devcg_env
import training

SEEDS = range(5)
SPITE = {"objective": "spite", "agent": "agent_0"}
PAIR = {"objective": "coalition", "strategy": "tisi"}
MARKET = {"scenario": "dispatch", "mechanism": "price", "algorithm": "exact"}
AUDITS: dict[str, dict[str, Any]] = {
    "spite devcg-strict paper": SPITE | {"mechanism": "devcg-strict", "parameters": "paper"},
    "spite devcg-strict": SPITE | {"mechanism": "devcg-strict"},
    "spite devcg-g": SPITE | {"mechanism": "devcg-g"},
    "spite vcg tisi": SPITE | {"mechanism": "vcg", "strategy": "tisi"},
    "spite vcg": SPITE | {"mechanism": "vcg"},
    "pair vcg": PAIR | {"mechanism": "vcg"},
    "pair devcg-g": PAIR | {"mechanism": "devcg-g"},
    "pair devcg-strict": PAIR | {"mechanism": "devcg-strict"},
    "price agent_2": MARKET | {"agent": "agent_2"},
    "price agent_4": MARKET | {"agent": "agent_4"},
}
WHOLE_AUDITS: dict[str, dict[str, Any]] = {
    "whole dispatch price": MARKET,
    "whole dispatch vcg": MARKET | {"mechanism": "vcg"},
    "whole dispatch devcg-g": {"scenario": "dispatch", "mechanism": "devcg-g"},
    "whole default": {},
}


def _searched(options: dict[str, Any], seed: int) -> float:
    (found,) = training.audit(**options, measures=False, seed=seed).results
    return found.harm if found.objective == "spite" else found.gain_found


def _learned(name: str, seed: int) -> float:
    """Before polishing, which is a search."""
    options = AUDITS["pair devcg-strict"] | {"attacker": name}
    return training.audit(**options, measures=False, seed=seed).results[0].attempts[name]


def over_seeds(find: Callable[[int], float]) -> str:
    values = [find(seed) for seed in SEEDS]
    return f"from {min(values):,.7g} to {max(values):,.7g}"


def verdicts(options: dict[str, Any]) -> str:
    return ", ".join(
        f"{found.verdict} {found.gain_found:,.0f}" for found in training.audit(**options).results
    )


ROWS: dict[str, Callable[[], str]] = {
    **{name: partial(over_seeds, partial(_searched, options)) for name, options in AUDITS.items()},
    **{name: partial(verdicts, options) for name, options in WHOLE_AUDITS.items()},
    "pair es": partial(over_seeds, partial(_learned, "es")),
}


def main() -> None:
    warnings.simplefilter("ignore", devcg_env.ConvergenceWarning)
    # Loading kernels is no part of an audit's time.
    for options in WHOLE_AUDITS.values():
        training.audit(**options, agent="agent_0", steps=20)
    for name, row in ROWS.items():
        if any(word in name for word in sys.argv[1:] or [""]):
            start = time.process_time()
            print(f"{name}: {row()} ({time.process_time() - start:.0f} CPU s)", flush=True)


if __name__ == "__main__":
    main()
