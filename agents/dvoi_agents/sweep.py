"""Forwards to `dvoi_studies.sweep`."""

from dvoi_studies.sweep import Summary, run_sweep

__all__ = ["Summary", "run_sweep"]
