"""Whether a trained scheduler suits another scenario."""

from collections.abc import Iterator, Sequence

import numpy as np

from dvoi_gym.scenario import Hop, Loop, Scenario

_MOST_SHOWN = 6

# A scheduler still works when these change. Any other key, a new one too, makes a misfit. Routes
# and shared media hold names, and are compared by position instead.
_HARMLESS_HOP_KEYS = ("name", "price", "loss", "budget", "shares")
_HARMLESS_LOOP_KEYS = ("name", "inputs", "route")


def misfits(trained: Scenario, used: Scenario) -> list[str]:
    """What changes the meaning of observations or actions: plants, routes and kinds of hop."""
    parts = [("loop(s)", trained.loops, used.loops), ("hop(s)", trained.hops, used.hops)]
    if unequal := [(noun, len(old), len(new)) for noun, old, new in parts if len(old) != len(new)]:
        return [f"{new} {noun}, not {old}" for noun, old, new in unequal]
    hop_keys = [key for key in Hop.model_fields if key not in _HARMLESS_HOP_KEYS]
    loop_keys = [key for key in Loop.model_fields if key not in _HARMLESS_LOOP_KEYS]
    found = list(_hop_changes(trained, used, hop_keys))
    if trained.medium_of != used.medium_of:
        found.append("other hops share a medium")
    renamed = {old.name: new.name for old, new in zip(trained.hops, used.hops, strict=True)}
    for old, new in zip(trained.loops, used.loops, strict=True):
        if tuple(renamed[name] for name in old.route or ()) != new.route:
            found.append(f"loop {new.name!r} has route {new.route}, not {old.route}")
        if len(old.A) != len(new.A):
            found.append(f"loop {new.name!r} has {len(new.A)} state(s), not {len(old.A)}")
        elif keys := [key for key in loop_keys if not _same(old, new, key)]:
            found.append(f"loop {new.name!r} has another {', '.join(keys)}")
    return found


def changed_conditions(trained: Scenario, used: Scenario, budgets: bool) -> list[str]:
    """What else differs, in scenarios without `misfits`. The scheduler works, but less well."""
    found = list(_hop_changes(trained, used, ("loss", "budget") if budgets else ("loss",)))
    for old_hop, new_hop in zip(trained.hops, used.hops, strict=True):
        learned = budgets and old_hop.budget is not None
        if old_hop.price != new_hop.price and not learned:
            found.append(f"hop {new_hop.name!r} has price {new_hop.price}, not {old_hop.price}")
    if trained.horizon != used.horizon:
        found.append(f"the horizon is {used.horizon}, not {trained.horizon}")
    for old, new in zip(trained.loops, used.loops, strict=True):
        if old.inputs != new.inputs:
            found.append(f"loop {new.name!r} has {new.inputs} inputs, not {old.inputs}")
    return found


def listed(differences: list[str]) -> str:
    more = len(differences) - _MOST_SHOWN
    return "; ".join(differences[:_MOST_SHOWN]) + (f"; and {more} more" if more > 0 else "")


def _hop_changes(trained: Scenario, used: Scenario, keys: Sequence[str]) -> Iterator[str]:
    for old, new in zip(trained.hops, used.hops, strict=True):
        for key in keys:
            if getattr(old, key) != getattr(new, key):
                yield f"hop {new.name!r} has {key} {getattr(new, key)}, not {getattr(old, key)}"


def _same(old: Loop, new: Loop, key: str) -> bool:
    first, second = getattr(old, key), getattr(new, key)
    if not (isinstance(first, np.ndarray) and isinstance(second, np.ndarray)):
        return np.array_equal(first, second)
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=0)
