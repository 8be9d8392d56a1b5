"""The checks as a user's rule calls them: on a transcript alone."""

from dataclasses import dataclass, field, fields

from devcg_env.core import MAX_FILTER_POINTS, Array, InputError, Transcript, require_memory
from devcg_env.mechanisms.budget_checks import pairwise_budget_errors, social_budget_errors
from devcg_env.mechanisms.filter.gradients import summed_corrections


@dataclass(frozen=True, kw_only=True)
class Hearing(Transcript):
    """A transcript in front of a user's rule. It keeps what the checks found, which results then report."""

    checked: Array  # [game, agent]: those who could fail a check
    found: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, transcript: Transcript, checked: Array) -> "Hearing":
        told = {each.name: getattr(transcript, each.name) for each in fields(Transcript)}
        return cls(**told, checked=checked)


def _hearing(transcript: object, check: str) -> Hearing:
    if not isinstance(transcript, Hearing):
        raise InputError(
            f"{check} takes the transcript that a rule is given, not {type(transcript).__name__}."
        )
    return transcript


def filter_errors(transcript: Transcript) -> Array:
    """The paper's first check: how far the gradient filter must move each agent's gradients.

    Args:
        transcript: What a payment rule is given.

    Returns:
        The sum of the squared moves, `[game, agent]`. It is exactly 0 where one convex function fits.
    """
    heard = _hearing(transcript, "filter_errors")
    if "filter" not in heard.found:
        points = heard.history[0].shape[2] * heard.checked.shape[1]
        if points > MAX_FILTER_POINTS + heard.checked.shape[1]:  # The outcomes may add a point a sequence.
            raise InputError(
                f"The filter's window gives {points:,} points an agent, over the limit of "
                f"{MAX_FILTER_POINTS:,}. Set a later filter_start."
            )
        require_memory(8 * points**2, f"Filtering {points:,} points", "Set a later filter_start.")
        heard.found["filter"] = summed_corrections(heard, heard.checked)
    return heard.found["filter"].copy()


def budget_errors(transcript: Transcript, *, strict: bool = False) -> Array:
    """The paper's second check: how far each agent's budgets fall below its own tangents.

    Args:
        transcript: What a payment rule is given.
        strict: Whether to check every budget against the tangent at every other outcome, as `devcg-strict`
            does. The rule then needs the attribute `reports_at_outcomes = True`.

    Returns:
        The total shortfall, `[game, agent]`. Rounding is forgiven.
    """
    heard = _hearing(transcript, "budget_errors")
    steps = heard.rounds + 1 - heard.first_step
    if heard.history[0].shape[2] == steps and strict:
        raise InputError(
            "The strict check reads gradients at the outcomes: give the rule `reports_at_outcomes = True`."
        )
    heard.found["budget"] = (pairwise_budget_errors if strict else social_budget_errors)(heard, heard.checked)
    return heard.found["budget"].copy()
