"""Model-based schedulers, all distributed: `make(name, scenario)` for any of `NAMES`."""

from dvoi_baselines.errors import NotApplicable
from dvoi_baselines.registry import NAMES, make

__all__ = ["NAMES", "NotApplicable", "make"]
