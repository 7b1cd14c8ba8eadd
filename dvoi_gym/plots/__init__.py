"""Figures. Importing this loads matplotlib, but never pyplot, and changes none of its settings."""

from dvoi_gym.plots import results, traces
from dvoi_gym.plots.style import save_figure
from dvoi_gym.plots.tradeoff_curves import Point, tradeoff

__all__ = ["Point", "results", "save_figure", "traces", "tradeoff"]
