"""Time reading one day out of ten years of 15-minute load data. The target is under 5 seconds.

python benchmarks/load_files.py [--xlsx]
"""

import argparse
import datetime as dt
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from devcg_env.tables.demand import read_demand

FIRST_DAY, LAST_DAY, CHOSEN_DAY = dt.date(2016, 1, 1), dt.date(2025, 12, 31), dt.date(2021, 6, 5)
READINGS_PER_DAY = 96
POWER_KW = [round(1500 + 400 * math.sin(step / 15), 2) for step in range(READINGS_PER_DAY)]


def readings() -> Iterator[tuple[dt.datetime, float]]:
    """Each day is 1 kW above the day before, so that reading the wrong one is noticed."""
    start = dt.datetime.combine(FIRST_DAY, dt.time())
    for day in range((LAST_DAY - FIRST_DAY).days + 1):
        for step, power in enumerate(POWER_KW):
            yield start + dt.timedelta(days=day, minutes=15 * step), power + day


def write_iso_csv(path: Path) -> None:
    lines = (f"{moment.isoformat()},{power:.2f}\n" for moment, power in readings())
    path.write_text("Time,Load (kW)\n" + "".join(lines), encoding="utf-8")


def write_german_csv(path: Path) -> None:
    swap_marks = str.maketrans(".,", ",.")
    lines = (f"{t:%d.%m.%Y %H:%M};{f'{power:,.2f}'.translate(swap_marks)}\n" for t, power in readings())
    path.write_text("Lastgang Süd\nZeit;Leistung [kW]\n" + "".join(lines), encoding="cp1252")


def write_xlsx(path: Path) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["Time", "Load (kW)"])
    for reading in readings():
        sheet.append(reading)
    book.save(path)


def seconds_to_read(write: Callable[[Path], None]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, "load"))
        start = time.perf_counter()
        demand = read_demand({"file": "load", "day": CHOSEN_DAY}, Path(folder))
        seconds = time.perf_counter() - start
    expected = sum(POWER_KW[:4]) / 4 + (CHOSEN_DAY - FIRST_DAY).days
    if not math.isclose(demand.values[0], expected):
        raise RuntimeError(f"The first hour was read as {demand.values[0]} kW, not {expected} kW.")
    return seconds


def measure(*, xlsx: bool = False) -> dict[str, float]:
    """Seconds for each form of file. The workbook is optional because it is slow to write."""
    writers = {"ISO CSV": write_iso_csv, "German CSV": write_german_csv}
    if xlsx:
        writers["xlsx"] = write_xlsx
    return {form: seconds_to_read(write) for form, write in writers.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--xlsx", action="store_true", help="also time a workbook")
    for name, seconds in measure(xlsx=parser.parse_args().xlsx).items():
        print(f"{name}: {seconds:.2f} s")


if __name__ == "__main__":
    main()
