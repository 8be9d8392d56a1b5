"""Does the default audit converge, whatever its seed? `python -m benchmarks.search [WORD ...]`

With words, only the rows whose names contain one of them are run.
"""

import sys
import time
import warnings
from typing import Any

import devcg_env
import training
from training.terminal import print_table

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


def seeds_row(name: str) -> list[str]:
    start, values = time.process_time(), []
    for seed in SEEDS:
        (found,) = training.audit(**AUDITS[name], measures=False, seed=seed).results
        values.append(found.harm if found.objective == "spite" else found.gain_found)
        print(name, seed, values[-1], found.attempts, file=sys.stderr, flush=True)
    spread = 1 - min(values) / max(values)
    seconds = (time.process_time() - start) / len(SEEDS)
    return [name, f"{min(values):,.6g}", f"{max(values):,.6g}", f"{spread:.1%}", f"{seconds:.0f}"]


def main() -> None:
    warnings.simplefilter("ignore", devcg_env.ConvergenceWarning)
    words = sys.argv[1:] or [""]
    rows = [seeds_row(name) for name in AUDITS if any(word in name for word in words)]
    print_table(["audit", "worst seed", "best seed", "apart", "CPU s each"], rows)


if __name__ == "__main__":
    main()
