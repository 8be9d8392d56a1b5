"""Readers for users' files: scenarios and profiles, load curves and fleets, as programs export them.

What a file settles is read without a setting. What it leaves open gets a message naming the setting.

    bytes -> text or workbook -> grid of cells -> table with named columns -> demand or fleet
"""

from devcg_env.scenarios.files.clock import parse_hour
from devcg_env.scenarios.files.demand import Demand, read_demand
from devcg_env.scenarios.files.documents import read_json, read_toml
from devcg_env.scenarios.files.fleet import Fleet, read_fleet
from devcg_env.scenarios.files.text import read_text

__all__ = [
    "Demand",
    "Fleet",
    "parse_hour",
    "read_demand",
    "read_fleet",
    "read_json",
    "read_text",
    "read_toml",
]
