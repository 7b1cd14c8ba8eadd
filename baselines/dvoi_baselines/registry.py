"""The baselines by name."""

import inspect
from collections.abc import Callable
from typing import Any

from dvoi_baselines.dvoi import DVoI
from dvoi_baselines.optimum.optimal import Optimal
from dvoi_baselines.periodic.scheduler import Periodic
from dvoi_baselines.simple import Always, Never, Random
from dvoi_baselines.tuned.aoi import AoI
from dvoi_baselines.tuned.threshold import threshold
from dvoi_gym.evaluation.policy import Scheduler
from dvoi_gym.scenario import ScenarioSource
from dvoi_gym.support.errors import UserError, checked_choice
from dvoi_gym.support.progress import progress_bar

_SCHEDULERS: dict[str, Callable[..., Scheduler]] = {
    "always": Always,
    "never": Never,
    "random": Random,
    "periodic": Periodic,
    "aoi": AoI,
    "dvoi": DVoI,
    "threshold": threshold,
    "optimal": Optimal,
}

NAMES = tuple(_SCHEDULERS)
CENTRALISED_BASELINE = "threshold:centralised"


def make(name: str, scenario: ScenarioSource, **options: Any) -> Scheduler:
    """The baseline of this name, designed or tuned for the scenario.

    `periodic` takes `period`; `random` takes `probability` and `seed`; `threshold` takes
    `centralised`.

    Raises:
        NotApplicable: `optimal` is not known for this scenario.
    """
    checked_choice("a baseline's name", name, NAMES)
    known = list(inspect.signature(_SCHEDULERS[name]).parameters)[1:]
    for option in options:
        if option not in known:
            raise UserError(
                f"baseline {name!r} has no option {option!r}; it takes {', '.join(known) or 'none'}"
            )
    with progress_bar(f"Tuning {name}"):
        return _SCHEDULERS[name](scenario, **options)


def named(name: str, scenario: ScenarioSource) -> Scheduler:
    """`make` without options, for `CENTRALISED_BASELINE` too."""
    if name == CENTRALISED_BASELINE:
        return make("threshold", scenario, centralised=True)
    return make(name, scenario)
