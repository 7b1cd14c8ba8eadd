"""A training run on disk: its files, its verdict, and the scheduler that it holds."""
