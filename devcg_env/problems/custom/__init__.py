"""Users' own problems in plain NumPy: their solvers, and their checker."""
