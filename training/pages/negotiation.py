"""The negotiation under an audit's worst witness, round by round."""

import warnings

from devcg_env.core import ConvergenceWarning, InputError
from devcg_env.game import Game, trace_for_a_figure
from training.pages.plots import as_png
from training.records.findings import Audit
from training.records.groups import most_found


def add_negotiation_picture(audit: Audit, game: Game) -> None:
    """Give the worst finding the figure of its trace, or the reason why it has none."""
    worst = most_found(audit.violations or audit.results)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The audit has played this game already.
            game = game.in_period(worst.period or 0)
            trace = trace_for_a_figure(game, worst.witness, game.draw_seeded([worst.witness_seed]))
    except InputError as error:  # It runs sequences that no payment needed, and must not lose the audit.
        worst.plots.negotiation_note = f"It could not be traced: {error}"
        return
    if trace is None:
        worst.plots.negotiation_note = (
            "It is too large to draw here. Add --trace DIR to its witness's command."
        )
    else:
        worst.plots.negotiation, worst.plots.negotiation_note = as_png(trace.figure()), trace.summary
