"""Score policies against the best baselines: `dvoi benchmark`, and the same from Python."""
