"""Paying for a negotiation from its log: archive -> `Log` -> `Transcript` -> the rule that `play` uses."""
