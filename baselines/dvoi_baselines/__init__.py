"""Model-based schedulers, all distributed: `make(name, scenario)` for any of `NAMES`.

`calibrate` finds the prices at which a policy keeps a scenario's budgets.
"""

from dvoi_baselines.budgets.calibration import Calibration, calibrate
from dvoi_baselines.errors import BudgetError, NotApplicable
from dvoi_baselines.registry import NAMES, make

__all__ = ["NAMES", "BudgetError", "Calibration", "NotApplicable", "calibrate", "make"]
