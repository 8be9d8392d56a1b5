"""How much memory games take. A batch is played in chunks, so only its actions grow with its size."""

from functools import cache

import numpy as np

from devcg_env.core import MAX_FILTER_POINTS, MAX_GAMES, InputError, available_memory, require_memory
from devcg_env.game.setup import Setup
from devcg_env.mechanisms import Rule
from devcg_env.negotiation import UsersAlgorithm

_CHUNK_BYTES = 24 * 2**20
_PIECE_BYTES = 128 * 2**20
_CHUNK_GAMES = 64
_CACHED_BYTES = 2**19  # A chunk of tiny games holds more than that many, or its overhead would be most of it.
_FEWEST_WORTH_A_THREAD = 4
_LATER = "Set a later filter_start (a random one can be 0), or fewer rounds."


def _window(game: Setup, rule: Rule) -> int:
    is_recorded = rule.reads_gradients and not game.is_exact
    return game.settings.rounds - game.settings.earliest_filter_start + 1 if is_recorded else 1


def _iterate_bytes(game: Setup) -> int:
    """Of one sequence."""
    return 8 * game.problem.agents * game.problem.width


def _state_bytes(game: Setup) -> int:
    return game.algorithm.state_size(game.problem) * _iterate_bytes(game)


def _sequence_bytes(game: Setup, rule: Rule, recorded: int) -> int:
    """With a history for so many agents, where the algorithm can leave the others out."""
    # Joining stages, or adding the outcomes, holds the record twice for a moment.
    records = 4 if game.settings.strategy == "tv" or rule.reports_at_outcomes else 2
    share = recorded / game.problem.agents if game.solver.records_selectively else 1
    steps = records * _window(game, rule)
    if rule.verify:  # Slopes, and the steps along what is left of them. A user's algorithm keeps every round.
        steps += 6 * _window(game, rule) + 6 * game.settings.rounds * isinstance(game.solver, UsersAlgorithm)
    return int((steps * share + 2) * _iterate_bytes(game)) + _state_bytes(game)


def _bytes_to_filter(window: int, agents: int, width: int) -> int:
    points = (window + 1) * (agents + 1)
    return 8 * points * (points + 5 * width)


def _filter_bytes(game: Setup, rule: Rule) -> int:
    problem = game.problem
    return _bytes_to_filter(_window(game, rule), problem.agents, problem.width) if rule.budget_check else 0


def rows_per_piece(game: Setup, rule: Rule, recorded: int) -> int:
    """How many sequences run at once: all, if judging their convergence needs their outcomes."""
    if not game.problem.has_operator:
        return MAX_GAMES**2
    most = max(2, _PIECE_BYTES // _sequence_bytes(game, rule, recorded))
    return most - most % (2 * game.problem.lanes) or most


def _game_bytes(game: Setup) -> int:
    rule, agents = game.rule, game.problem.agents
    return min(agents + 1, rows_per_piece(game, rule, 1)) * _sequence_bytes(game, rule, 1)


def _check_filter_points(window: int, agents: int) -> None:
    if window * agents > MAX_FILTER_POINTS:
        raise InputError(
            f"The filter's window of {window:,} steps gives {window * agents:,} points an agent, "
            f"over the limit of {MAX_FILTER_POINTS:,}. {_LATER}"
        )


def check_filter_fits(window: int, agents: int, width: int) -> None:
    """For a log, whose negotiation is over."""
    _check_filter_points(window, agents)
    history = 8 * 6 * window * (agents + 1) * agents * width
    require_memory(
        history + 2 * _bytes_to_filter(window, agents, width), f"Filtering {window:,} steps", _LATER
    )


def check_game_fits(game: Setup) -> None:
    window, agents = _window(game, game.rule), game.problem.agents
    if game.rule.budget_check:
        _check_filter_points(window, agents)
    what = f"One game of {agents} agents with {window:,} recorded steps"
    remedy = _LATER if window > 5 else "Use fewer agents."
    require_memory(_game_bytes(game) + 2 * _filter_bytes(game, game.rule), what, remedy)


def check_history_fits(game: Setup, rows: int, recorded: int, first_step: int) -> None:
    """Sequences that run in pieces are kept only if somebody is checked, so that is when they must fit."""
    if game.problem.has_operator:
        problem, points = game.problem, game.settings.rounds + 2 - first_step
        needed = 4 * 8 * rows * (points * recorded + problem.agents) * problem.width
        require_memory(needed, f"Recording {rows:,} sequences", "Use fewer agents, or a later filter_start.")


def _ways_to_shrink(game: Setup) -> list[str]:
    """The settings that make this game's actions and observations large."""
    settings = game.settings
    helps = {
        "a shorter `history`": settings.history > 1,
        "a shorter `menu`": settings.menu is not None,
        "less `feedback`": settings.history > 0 and settings.feedback == "bids",
        "fewer `stages`": settings.strategy == "tv" and settings.stages > 1,
    }
    return [way for way, does_help in helps.items() if does_help] or ["fewer agents"]


def check_batch_fits(game: Setup, games: object, floats_per_agent: int, is_num_envs: bool = False) -> int:
    """The number of `games`, once it is known to be usable.

    Only if the user chose it as `num_envs` does a refusal advise lowering that.
    """
    if isinstance(games, bool) or not hasattr(games, "__index__") or not 1 <= games.__index__() <= MAX_GAMES:
        name = "num_envs" if is_num_envs else "The number of games in a batch"
        raise InputError(f"{name} must be a whole number from 1 to {MAX_GAMES:,}, not {games!r}.")
    problem, staged = game.problem, game.settings.strategy == "tv"
    report = game.columns * (
        len(problem.type_names) + len(game.tilt_names) * (2 if problem.unit_prefixes else 1) + 3
    )
    floats = problem.agents * (floats_per_agent + report * (3 + 2 * game.settings.stages * staged))
    negotiating = staged * (problem.agents + 1) * (_state_bytes(game) + 5 * _iterate_bytes(game))
    count = games.__index__()
    needed = count * (8 * (floats + 4 * problem.size) + negotiating) + _game_bytes(game)
    what = f"A batch of {count:,} games" if count > 1 else f"One game of {problem.agents} agents"
    remedy = "Lower num_envs." if is_num_envs and count > 1 else f"Use {' or '.join(_ways_to_shrink(game))}."
    require_memory(needed, what, remedy)
    return count


@cache
def _keep_freed_pages() -> None:
    """Freeing one large block makes glibc reuse a chunk's memory, not fault it in anew each time."""
    np.empty(_CHUNK_BYTES, np.uint8)


def games_per_chunk(game: Setup, rule: Rule, wanted: int, games: int, threads: int) -> tuple[int, int]:
    """The size of a chunk, and how many chunks may be played at once, for so many `wanted` agents."""
    _keep_freed_pages()
    sides = {"social": 0, "own": wanted, "all": game.problem.agents}[rule.reads]
    each = (1 + sides) * _sequence_bytes(game, rule, wanted)
    if (at_once := each + _filter_bytes(game, rule)) > _CHUNK_BYTES:
        threads = max(1, int(min(threads, available_memory() / (2 * at_once))))
    even_share = max(_FEWEST_WORTH_A_THREAD, -(-games // threads))
    most, lanes = min(max(_CHUNK_GAMES, _CACHED_BYTES // each), _CHUNK_BYTES // each), game.problem.lanes
    if lanes > 1 and sides <= 1:  # Fill the lanes, with the side sequence that a lone liar's games share.
        most = max(lanes, most - most % lanes) - sides
    return max(1, min(most, even_share)), threads
