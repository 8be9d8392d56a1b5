"""The one stepper, and the envs that are views of it: actions in, observations and rewards out."""

from devcg_env.envs.actions import ActionCodec, Entry, dead_zone_of
from devcg_env.envs.baseline import Baseline
from devcg_env.envs.batch import BatchEnv
from devcg_env.envs.episodes import Episodes, Player, bind, open_loop_reports
from devcg_env.envs.learners import Learners
from devcg_env.envs.menu import MenuCodec, entry_label
from devcg_env.envs.opponents import BatchPolicy, is_policy, repeatable, seat_opponents
from devcg_env.envs.parallel import DeVCGEnv, DeVCGEnvV1, aec_env, aec_env_v1
from devcg_env.envs.render import draw_outcomes
from devcg_env.envs.rewards import RewardScale
from devcg_env.envs.scoring import Scorer, Scores, check_objective
from devcg_env.envs.seating import Seating
from devcg_env.envs.stages import SUMMARY
from devcg_env.envs.state import State
from devcg_env.envs.table import PayoffTable
from devcg_env.envs.versions import ENV_DEFAULTS, ENV_VERSION, with_env_defaults
