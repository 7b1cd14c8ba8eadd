"""What a run's record says of it, in words."""

from collections.abc import Mapping
from typing import Any


def verdict_text(verdict: Mapping[str, Any]) -> str:
    """How the kept scheduler fares against the best baseline that sees no more."""
    own, rival = verdict["excess_cost"], verdict["rival_excess_cost"]
    name = f"the best baseline, {verdict['rival']}"
    if is_beaten(verdict):
        outcome = f"{name}, is better than this scheduler"
    elif rival - own > verdict["difference_ci95"]:
        outcome = f"this scheduler beats {name}"
    else:
        outcome = f"this scheduler does not clearly beat {name}"
    return (
        f"{outcome}: on {verdict['episodes']:,} fresh episodes the baseline costs {rival:.5g} and "
        f"the scheduler {own:.5g}, a difference of {own - rival:+.3g} "
        f"± {verdict['difference_ci95']:.2g}"
    )


def is_beaten(verdict: Mapping[str, Any]) -> bool:
    return bool(verdict["excess_cost"] - verdict["rival_excess_cost"] > verdict["difference_ci95"])
