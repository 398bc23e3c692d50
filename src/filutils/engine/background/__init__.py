"""The background: its level, its fluctuations and its correlations."""
