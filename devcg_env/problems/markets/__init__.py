"""Markets: agents own their variables, and a truthful operator holds the shared limits."""
