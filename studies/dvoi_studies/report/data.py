"""Comparisons and traces as plain data, for JSON and CSV."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

import dvoi_gym
from dvoi_gym.scenario import Scenario
from dvoi_gym.support.arrays import Array
from dvoi_gym.trace import LoopTrace, Trace
from dvoi_studies.report.comparison import (
    Comparison,
    Row,
    above_bound,
    median_excess_cost,
    paired_difference,
)
from dvoi_studies.report.document import Record
from dvoi_studies.report.files import csv_text

FORMAT = 1

_RESULT_FIELDS = (
    *("information", "total_cost", "total_ci95", "excess_cost", "excess_ci95", "lqg_cost"),
    *("staleness_cost", "communication_cost", "difference", "difference_ci95", "diverged"),
    *("heavy_tailed", "transmissions", "transmissions_ci95", "sampled"),
)


def comparison_record(comparison: Comparison) -> Record:
    scenario, reference, best = comparison.scenario, comparison.reference, comparison.best_baseline
    return {
        **provenance(scenario, reference.seed),
        "episodes": reference.episodes,
        "floor": reference.floor,
        "optimum": comparison.optimum,
        **({"bound": asdict(comparison.bound)} if comparison.bound else {}),
        "hops": [hop.name for hop in scenario.hops],
        "budgets": [hop.budget for hop in scenario.hops],
        "reference": _row(Row("dvoi", reference), comparison),
        "rows": [_row(row, comparison) | _later_fields(row, comparison) for row in comparison.rows],
        "tradeoff": _tradeoff_rows(comparison),
        "scenario": scenario.to_dict(),
        **({"best_baseline": _row(best, comparison)} if best else {}),
    }


def comparison_sheets(comparison: Comparison) -> dict[str, Sequence[Record]]:
    bound = comparison.bound
    shared = {"bound": bound.value, "bound_ci95": bound.ci95} if bound else {}
    rows = sheet([_row(row, comparison) | shared for row in comparison.rows], comparison)
    return {
        "results.csv": [
            each | _later_fields(row, comparison)
            for each, row in zip(rows, comparison.rows, strict=True)
        ],
        "tradeoff.csv": sheet(_tradeoff_rows(comparison), comparison),
    }


def traces_record(scenario: Scenario, runs: Mapping[str, Trace], files: Record) -> Record:
    """What made the traces, each run's totals, and which file holds which loop."""
    totals = ("total_cost", "excess_cost", "transmissions", "diverged")
    keys = (*totals, *_medium_fields(scenario))
    return {
        **provenance(scenario, next(iter(runs.values())).seed),
        "hops": [hop.name for hop in scenario.hops],
        "runs": [
            {"run": name, **{key: getattr(trace, key) for key in keys}}
            for name, trace in runs.items()
        ],
        "files": files,
        "scenario": scenario.to_dict(),
    }


def trace_csv(runs: Mapping[str, LoopTrace]) -> str:
    """One row per run and step. The row of k = T holds the final state alone."""
    rows: list[Sequence[object]] = []
    for name, trace in runs.items():
        columns = _trace_columns(trace)
        rows = rows or [["run", "loop", "k", *columns]]
        lists = [column.tolist() for column in columns.values()]
        for k in range(len(trace.states)):
            rows.append([name, trace.name, k, *(v[k] if k < len(v) else None for v in lists)])
    return csv_text(rows)


def _trace_columns(trace: LoopTrace) -> dict[str, Array]:
    nodes = [node.replace(" ", "") for node in trace.nodes]
    hops = [hop.name for hop in trace.route]
    states = range(1, trace.states.shape[1] + 1)
    groups: list[tuple[str, Iterable[object], Array]] = [
        ("x", states, trace.states),
        ("u", range(1, trace.inputs.shape[1] + 1), trace.inputs),
        ("kalman_estimate", states, trace.kalman_estimates),
        *((f"{node}_estimate", states, trace.estimates[:, j]) for j, node in enumerate(nodes)),
        ("dvoi", hops, trace.dvoi),
        ("request", hops, trace.requests),
        ("delivery", hops, trace.deliveries),
        ("aoi", nodes, trace.aoi),
        ("relative_aoi", hops, trace.relative_aoi),
    ]
    # These come last, so that the others keep their places in a user's spreadsheet.
    channel: list[tuple[str, Iterable[object], Array]] = [
        ("loss", hops, trace.losses),
        ("refusal", hops, trace.refusals),
        ("collision", hops, trace.collisions),
        ("channel_state", hops, trace.channel_states),
        ("bad", hops, trace.bad),
        ("gain", hops, trace.gains),
        ("true_gain", hops, trace.true_gains),
    ]
    per_step = ("lqg_cost", "staleness_cost", "communication_cost", "diverged")
    costs = {name: np.asarray(getattr(trace, name)) for name in per_step}
    return labelled(groups) | costs | labelled(channel)


def labelled(groups: Iterable[tuple[str, Iterable[object], Array]]) -> dict[str, Array]:
    return {
        f"{name}[{label}]": values[:, index]
        for name, labels, values in groups
        for index, label in enumerate(labels)
    }


def provenance(scenario: Scenario, seed: int) -> dict[str, Any]:
    """A result embeds its scenario, so it needs a reader of that scenario's format."""
    version = dvoi_gym.__version__
    return {
        "format": max(FORMAT, scenario.format),
        "version": version,
        "scenario_name": scenario.name,
        "seed": seed,
    }


def _row(row: Row, comparison: Comparison) -> dict[str, Any]:
    uses = zip(row.result.transmissions, comparison.scenario.hops, strict=True)
    data = {
        "policy": row.policy,
        **{name: getattr(row.result, name) for name in _RESULT_FIELDS},
        **{name: getattr(row.result, name) for name in _medium_fields(comparison.scenario)},
        "budget_use": [used / hop.budget if hop.budget else None for used, hop in uses],
        "excess_median": median_excess_cost(row.result),
        "gap": row.gap,
        "gap_ci95": row.gap_ci95,
    }
    if comparison.bound:
        above = above_bound(row.result, comparison.bound)
        data["max_gap"], data["max_gap_ci95"] = above or (None, None)
    return data


def _later_fields(row: Row, comparison: Comparison) -> dict[str, Any]:
    """These come last, so that the others keep their places in a user's spreadsheet."""
    fields: dict[str, Any] = {}
    if best := comparison.best_baseline:
        mean, ci95 = paired_difference(row.result, best.result)
        fields |= {
            "best_baseline": best.policy,
            "best_difference": mean,
            "best_difference_ci95": ci95,
        }
    if any(each.result.caveats for each in comparison.rows):
        fields["caveats"] = " ".join(f"It {caveat}" for caveat in row.result.caveats)
    return fields


def _medium_fields(scenario: Scenario) -> tuple[str, ...]:
    return ("collisions",) if scenario.media else ()


def _tradeoff_rows(comparison: Comparison) -> list[dict[str, Any]]:
    curves = comparison.tradeoff.items()
    return [{"policy": name, **point._asdict()} for name, curve in curves for point in curve]


def sheet(rows: Sequence[Record], comparison: Comparison) -> list[dict[str, Any]]:
    """A list becomes one column per hop, and every row says where it comes from."""
    scenario, reference = comparison.scenario, comparison.reference
    origin = {"floor": reference.floor, "episodes": reference.episodes}
    origin |= provenance(scenario, reference.seed)
    flat_rows = []
    for row in rows:
        flat: dict[str, Any] = {}
        for key, value in row.items():
            if isinstance(value, tuple | list):
                pairs = zip(scenario.hops, value, strict=True)
                flat |= {f"{key}[{hop.name}]": each for hop, each in pairs}
            else:
                flat[key] = value
        flat_rows.append(flat | origin)
    return flat_rows
