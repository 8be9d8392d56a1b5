"""Attackers that search one game: grids, CMA-ES and descents, and the parts that they share."""
