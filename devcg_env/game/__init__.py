"""The one engine: set-up, play, profiles, results and the bound. Every env and `play` is a view of it."""

from devcg_env.game.algorithm_check import examine_algorithm
from devcg_env.game.batches import Game
from devcg_env.game.bound import decisive_starts, gain_bound, quit_payoff
from devcg_env.game.coalitions import coalition_bound
from devcg_env.game.convergence import fewest_rounds, warn_if_unconverged
from devcg_env.game.cuts import gain_by_splitting
from devcg_env.game.engine import AGENT_FIELDS, Results
from devcg_env.game.logs.archive import LOG_FILE
from devcg_env.game.logs.settle import settle
from devcg_env.game.logs.settlement import Settlement
from devcg_env.game.memory import check_batch_fits
from devcg_env.game.profiles import Profile, by_agent, read_profile, to_profile, to_reports
from devcg_env.game.setup import Draws
from devcg_env.game.single import Result, play, play_profile
from devcg_env.game.tracing.record import trace_for_a_figure, trace_game
from devcg_env.game.tracing.trace import Trace
from devcg_env.mechanisms import MECHANISMS
from devcg_env.negotiation import ALGORITHMS, UsersAlgorithm
