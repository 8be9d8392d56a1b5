"""What every layer shares: reports, the transcript, the problem protocol, errors, compiling and threads."""

from devcg_env.core.arrays import Array, dense, finite_array, generator
from devcg_env.core.blocks import LANES, WIDTH
from devcg_env.core.conduct import Conduct
from devcg_env.core.display import html_paragraph, html_table, number
from devcg_env.core.errors import ConvergenceWarning, InputError, InputWarning, refuse_unknown, unknown
from devcg_env.core.files import replacing, writing_to
from devcg_env.core.fonts import fitting_fonts
from devcg_env.core.jit import inlined, kernel
from devcg_env.core.limits import (
    MAX_FILTER_POINTS,
    MAX_GAMES,
    MAX_ROUNDS,
    MAX_STAGES,
    available_memory,
    require_memory,
)
from devcg_env.core.market import Market
from devcg_env.core.names import agent_names, check_agent_count, check_name, counted, plain_text
from devcg_env.core.plugins import (
    anchored,
    is_reference,
    is_stand_in,
    label,
    named_object,
    refuse_stand_in,
    stand_in,
    users_object,
)
from devcg_env.core.problem import TOO_EXTREME, Minimum, Problem, Solution, all_finite
from devcg_env.core.progress import Progress, as_part, listener, part_of, reporting, silent
from devcg_env.core.reports import Functions, Reports
from devcg_env.core.roster import DEFAULT_TYPE_RANGE
from devcg_env.core.shared_decision import SharedDecision
from devcg_env.core.threads import one_thread, run_split, share_out, thread_count
from devcg_env.core.transcript import RELATIVE_ROUNDING, Endings, Transcript, sequence_members
from devcg_env.core.validation import (
    FORMAT_VERSION,
    LARGEST,
    MAX_SETTINGS_BYTES,
    MEGABYTE,
    NonNegative,
    Positive,
    Real,
    Schema,
    Whole,
    is_json_text,
    parse_json_text,
    require_few_items,
    require_small_json,
    validated,
    without_version,
)
