"""Looking inside one game. It is run again round by round, so that tracing cannot change a result."""
