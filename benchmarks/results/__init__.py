"""The results page: every built-in scenario with every scheduler."""
