"""After a run: does the result mean what its reader will take it to mean?"""

from dataclasses import replace

import numpy as np

from dvoi_gym.evaluation.policy import Policy, is_plain_scheduler, warn
from dvoi_gym.evaluation.replay import Clips, replaying
from dvoi_gym.evaluation.result import Result
from dvoi_gym.evaluation.spot_check import can_leak, find_leak
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.support.messages import shown

_OFTEN = 0.05
"""The share of steps in which a silent link must send when sampled, if other links do send."""


def audited(
    name: str, policy: Policy, result: Result, clips: Clips, layout: ObservationLayout, batch: int
) -> Result:
    """The result, as centralised if the claim to be distributed is false. Doubts are warnings."""
    subject = f"policy {shown(name)}" if name else "the policy"
    if not result.sampled and (link := _silenced(policy, result, clips, layout, batch)) is not None:
        where = f" on link {layout.scenario.links[link].name!r}" * any(result.transmissions)
        warn(
            f"{subject} never sends{where} in its deterministic form, which was evaluated, but "
            "does when it is sampled. To score that, pass deterministic=False, or --stochastic."
        )
    if result.information != "distributed" or not can_leak(layout):
        return result
    try:
        with replaying(policy, layout, batch, not result.sampled) as replay:
            leak = find_leak(replay, clips, layout)
    except Exception as error:
        warn(
            f"the claim of {subject} to be distributed could not be checked: on observations "
            f"replayed from the run it raised {shown(error)}"
        )
        return result
    if leak is None:
        return result
    warn(
        f"{subject} claims to be distributed, but its request on link "
        f"{layout.scenario.links[leak.link].name!r} depends on column {leak.column}, "
        f"{layout.names[leak.column]!r}, which is not in layout.readable_columns({leak.link}). "
        "It counts as centralised."
    )
    return replace(result, information="centralised")


def _silenced(
    policy: Policy, result: Result, clips: Clips, layout: ObservationLayout, batch: int
) -> int | None:
    """A link that never sent only because the policy took its likeliest action."""
    if all(result.link_transmissions) or is_plain_scheduler(policy):
        return None
    try:
        with replaying(policy, layout, batch, deterministic=False) as replay:
            rates = replay(clips.frames, 0).mean(axis=(0, 1))
    except Exception:  # it need not have a sampled form
        return None
    rates[np.flatnonzero(result.link_transmissions)] = 0
    return int(rates.argmax()) if rates.max() > _OFTEN * any(result.transmissions) else None
