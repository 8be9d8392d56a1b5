"""Settings, and the one table of built-in problems."""

from devcg_env.problems.custom.check import examine
from devcg_env.scenarios.built_in import DEFAULT_SCENARIO, PROBLEMS, algorithms_for, starter_files
from devcg_env.scenarios.load import load_scenario, without_code
from devcg_env.scenarios.options import Options, Shown, declared, shows_keywords
from devcg_env.scenarios.settings import FAMILIES, WIDEST_RANGE, GameSettings, Settings, overridden
from devcg_env.scenarios.tasks import BEST_LIES, TASKS, Task, best_lie, with_task
