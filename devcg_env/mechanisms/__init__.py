"""Payment rules. A mechanism reads the transcript of a negotiation, never a private cost."""

from devcg_env.mechanisms.checks import budget_errors, filter_errors
from devcg_env.mechanisms.filter.gradients import filter_corrections, filter_operations, gradient_filter
from devcg_env.mechanisms.options import with_options
from devcg_env.mechanisms.rules import MECHANISMS, BoundFacts, Rule, pivot_payments
from devcg_env.mechanisms.users import users_rule
