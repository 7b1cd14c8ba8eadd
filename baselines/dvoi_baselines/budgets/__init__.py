"""The prices at which a policy keeps its budgets."""
