"""Finished runs, kept so that an interrupted benchmark goes on where it stopped."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from training.storage import read_document, write_file

Figures = dict[str, Any]


class Notebook:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def kept(self, name: str, work: Callable[[], Figures]) -> Figures:
        path = self.folder / f"{name.replace(' ', '-')}.json"
        if not path.exists():
            start = time.process_time()
            write_file(path, work() | {"seconds": time.process_time() - start})
            print(f"{name}: {time.process_time() - start:.1f} s", file=sys.stderr, flush=True)
        return read_document(path)
