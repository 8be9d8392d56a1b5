"""Power dispatch on a DC network, inline or from a MATPOWER file."""
