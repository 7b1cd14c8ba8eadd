"""Train over seeds, price scales, algorithms and kinds, on local processes or a Ray cluster."""

from dvoi_studies.sweep.running import run_sweep
from dvoi_studies.sweep.summary import Summary

__all__ = ["Summary", "run_sweep"]
