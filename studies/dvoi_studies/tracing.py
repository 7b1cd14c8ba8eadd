"""What `dvoi trace` runs."""

from collections.abc import Sequence

from dvoi_gym.scenario import Scenario
from dvoi_gym.simulator.seeding import checked_seed
from dvoi_gym.support.errors import checked_choice
from dvoi_gym.trace import Trace, record_trace
from dvoi_studies.policies import find_policies


def trace_policies(
    scenario: Scenario,
    specs: Sequence[str],
    *,
    seed: int,
    inputs: Sequence[str] = (),
    loops: Sequence[str] | None = None,
    deterministic: bool = True,
) -> dict[str, Trace]:
    """The seed's first episode for each spec, or dVoI, and for each kind of `inputs`."""
    checked_seed(seed)
    for kind in inputs:
        checked_choice("--inputs", kind, ("known", "estimated"))
    variants = {f", {kind} inputs": scenario.with_inputs(kind) for kind in inputs} or {"": scenario}
    specs = specs or ["dvoi"]
    policies = {label: find_policies(specs, each) for label, each in variants.items()}
    return {
        spec + label: record_trace(
            variant, policies[label][spec], seed, loops=loops, deterministic=deterministic
        )
        for spec in specs
        for label, variant in variants.items()
    }
