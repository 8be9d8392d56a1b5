"""Distributed algorithms. Each agent updates from its own function and its neighbours' messages."""

from devcg_env.negotiation.admm import coupling, sparseness
from devcg_env.negotiation.algorithm import PLAIN_EFFORT, Algorithm, RoundByRound, State, UsersAlgorithm
from devcg_env.negotiation.built_in import ALGORITHMS, MARKET_ALGORITHMS
from devcg_env.negotiation.consensus import consensus_slopes
from devcg_env.negotiation.exact import Exact
from devcg_env.negotiation.listening import Listening, Steps
from devcg_env.negotiation.network import Network
from devcg_env.negotiation.run import Negotiation, stage_end
from devcg_env.negotiation.sequences import Sequences
