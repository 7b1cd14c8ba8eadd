"""A learned scheduler in plain NumPy: observation → features → network → bids → requests."""
