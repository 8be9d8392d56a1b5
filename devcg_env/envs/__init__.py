"""Views of the game for learners: actions in, observations and rewards out."""
