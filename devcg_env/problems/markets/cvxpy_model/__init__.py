"""Users' markets, written in CVXPY. Only `entry` can be imported without it."""
