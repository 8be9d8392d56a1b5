"""Readers for users' files, as programs export them.

What a file settles is read without a setting. What it leaves open gets a message naming the setting.

    bytes -> text, JSON or workbook -> grid of cells -> table with named columns -> series
"""

from devcg_env.tables.clock import MINUTES_PER_DAY, clock_text, parse_hour
from devcg_env.tables.dates import (
    Calendar,
    choose_day,
    midnight,
    read_calendar,
    to_local_time,
    warn_if_day_is_idle,
)
from devcg_env.tables.demand import read_demand, read_load_shape
from devcg_env.tables.documents import read_json, read_toml
from devcg_env.tables.grid import HEAD_ROWS, Cell, Grid, PercentCell, warn
from devcg_env.tables.loading import load_grid
from devcg_env.tables.numerals import is_missing, is_number, parse_number, read_numbers
from devcg_env.tables.series import Series
from devcg_env.tables.spec import Entry, Span, Spec, find_zone, locate, parse_day
from devcg_env.tables.stamps import Stamp, packed_stamp, parse_stamp
from devcg_env.tables.table import (
    Column,
    Table,
    cell_text,
    ends_in_totals,
    is_units_row,
    listing,
    make_table,
    name_key,
    name_words,
)
from devcg_env.tables.tariff import read_tariff
from devcg_env.tables.text import read_bytes, read_text
from devcg_env.tables.time_columns import dated_stamp, is_on_another_day, plain_number
from devcg_env.tables.units import UNITS, Unit, has_unclear_unit, units_in
from devcg_env.tables.zones import zone_of_columns
