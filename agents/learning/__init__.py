"""RL attackers on Stable-Baselines3. Importing any module here but `policy` imports torch."""
