"""The attacker `es`: a trust-region evolution strategy over policies. Start reading at `strategy.py`."""
