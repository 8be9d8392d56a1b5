"""Who plays: scripted strategies, search attackers and RL attackers."""
