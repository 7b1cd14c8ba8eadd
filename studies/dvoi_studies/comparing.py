"""What `dvoi compare` and `dvoi trace` run, for policies named as on the command line."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import dvoi_baselines
from dvoi_agents.lookup import find_policy, is_learned
from dvoi_gym.errors import UserError, checked_choice, checked_count
from dvoi_gym.evaluation import compare, evaluate
from dvoi_gym.moments import Moments
from dvoi_gym.policy import Policy
from dvoi_gym.report.comparison import Comparison, Row, ScaledResult
from dvoi_gym.result import Result
from dvoi_gym.scenario import Scenario
from dvoi_gym.scenario.messages import counted, located, printable
from dvoi_gym.seeding import checked_seed
from dvoi_gym.trace import Trace, record_trace

# `never` and `random` are left out: on an unstable plant their costs only dwarf the others.
DEFAULT_POLICIES = ("always", "periodic", "aoi", "dvoi", "threshold")
DEFAULT_PRICE_SCALES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)

_TUNED = ("periodic", "aoi", "threshold")
_PRICE_BLIND = ("always", "never", "random")

Progress = Callable[[str], None]


def compare_policies(
    scenario: Scenario,
    specs: Sequence[str],
    *,
    episodes: int,
    seed: int,
    price_scales: Sequence[float] = (),
    progress: Progress = lambda _: None,
) -> Comparison:
    """One row per spec, or the usual baselines. `price_scales` adds the trade-off curves."""
    checked_count("episodes", episodes)
    checked_seed(seed)
    scaled = scaled_scenarios(scenario, price_scales)
    policies = _found([*(specs or DEFAULT_POLICIES), "dvoi"], scenario, progress)
    if "optimal" not in policies:
        with suppress(dvoi_baselines.NotApplicable):
            policies["optimal"] = dvoi_baselines.make("optimal", scenario)
    optimal: Any = policies.get("optimal")
    optimum = float(optimal.expected_excess_cost) if optimal else None
    specs = specs or [*DEFAULT_POLICIES, *["optimal"] * bool(optimal)]

    progress(f"Running {counted(episodes, 'episode')}")
    results = compare(scenario, policies, episodes, seed, reference="dvoi", keep_episodes=True)
    shown = {spec: policies[spec] for spec in specs}
    return Comparison(
        scenario=scenario,
        rows=tuple(_row(spec, results, optimum) for spec in specs),
        reference=results["dvoi"],
        optimum=optimum,
        tradeoff=_tradeoff(scenario, shown, scaled, episodes, seed, progress) if scaled else {},
    )


def trace_policies(
    scenario: Scenario,
    specs: Sequence[str],
    *,
    seed: int,
    inputs: Sequence[str] = (),
    loops: Sequence[str] | None = None,
    progress: Progress = lambda _: None,
) -> dict[str, Trace]:
    """The seed's first episode for each spec, or dVoI, and for each kind of `inputs`."""
    checked_seed(seed)
    for kind in inputs:
        checked_choice("--inputs", kind, ("known", "estimated"))
    variants = {f", {kind} inputs": scenario.with_inputs(kind) for kind in inputs} or {"": scenario}
    specs = specs or ["dvoi"]
    policies = {label: _found(specs, each, progress) for label, each in variants.items()}
    return {
        spec + label: record_trace(variant, policies[label][spec], seed, loops=loops)
        for spec in specs
        for label, variant in variants.items()
    }


def _found(specs: Sequence[str], scenario: Scenario, progress: Progress) -> dict[str, Policy]:
    """Tuned baselines come last, so that the news of a misspelt name does not wait for them."""
    policies = {}
    for spec in sorted(dict.fromkeys(specs), key=_TUNED.__contains__):
        if spec in _TUNED:
            progress(f"Tuning {spec}")
        policies[spec] = find_policy(spec, scenario)
    return policies


def _row(spec: str, results: Mapping[str, Result], optimum: float | None) -> Row:
    result = results[spec]
    if not optimum:
        return Row(spec, result)
    own, best = result.episode_excess_costs, results["optimal"].episode_excess_costs
    assert own is not None
    assert best is not None
    gap = Moments.of((own - best) / optimum)
    return Row(spec, result, float(gap.mean), float(gap.ci95))


def scaled_scenarios(scenario: Scenario, scales: Sequence[float]) -> dict[float, Scenario]:
    if scales and not any(hop.price for hop in scenario.hops):
        raise UserError(
            "a trade-off curve scales the prices, and all are zero. Give a hop a price."
        )
    scaled = {}
    for scale in sorted(scales):
        if not 0 <= scale < float("inf"):
            raise UserError(f"a price scale must be a finite number, zero or more, not {scale:g}")
        with located(f"at {scale:g} times the prices"):
            scaled[scale] = scenario.with_prices([scale * hop.price for hop in scenario.hops])
    return scaled


def _tradeoff(
    scenario: Scenario,
    policies: Mapping[str, Policy],
    scaled: Mapping[float, Scenario],
    episodes: int,
    seed: int,
    progress: Progress,
) -> dict[str, list[ScaledResult]]:
    # Observations do not depend on the prices. So a policy acts the same where they are zero, and
    # there its excess cost is its staleness alone, which thus gets an interval of its own.
    free = scenario.with_prices([0] * len(scenario.hops))

    def measured(policy: Policy, scale: float) -> ScaledResult:
        result = evaluate(free, policy, episodes, seed)
        return ScaledResult(
            price_scale=scale,
            information=result.information,
            transmissions=result.transmissions,
            control_cost=result.floor + result.excess_cost,
            control_cost_ci95=result.excess_ci95,
            diverged=result.diverged,
            heavy_tailed=result.heavy_tailed,
        )

    curves = {}
    for spec, policy in policies.items():
        if is_learned(spec) or spec.startswith("periodic:") or spec in _PRICE_BLIND:
            curves[spec] = [measured(policy, 1.0)]
            continue
        progress(f"Scaling the prices for {printable(spec)}")
        curves[spec] = [
            measured(policy if scale == 1 else find_policy(spec, variant), scale)
            for scale, variant in scaled.items()
        ]
    return curves
