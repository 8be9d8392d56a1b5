"""Training runs: their folders, and what is measured at their end."""
