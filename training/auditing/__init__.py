"""Audits: the gain from lying, from below by attack and from above by a bound."""
