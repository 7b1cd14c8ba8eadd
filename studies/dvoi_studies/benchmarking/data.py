"""The benchmark as plain data, for JSON and CSV."""

from typing import Any

import dvoi_gym
from dvoi_studies.benchmarking import tables
from dvoi_studies.benchmarking.rivals import Field, Measured
from dvoi_studies.benchmarking.scores import Benchmark, Match, Standing
from dvoi_studies.benchmarking.suite import is_builtin
from dvoi_studies.report.data import FORMAT
from dvoi_studies.report.document import Record

_RESULT_FIELDS = ("information", "excess_cost", "excess_ci95", "diverged", "heavy_tailed")
_MEAN_COLUMNS = ("overall_mean_score", "overall_mean_low", "overall_mean_high")


def benchmark_record(found: Benchmark) -> Record:
    return {
        **_provenance(found),
        "warnings": tables.warnings(found),
        "policies": [_standing(row) for row in found.standings],
        "scenarios": [_field(field) for field in found.fields],
        "suite": found.suite,
    }


def benchmark_sheet(found: Benchmark) -> list[Record]:
    """One row per policy, scenario and run, which says where it comes from."""
    rows: list[Record] = []
    for row in found.standings:
        low, high = row.interval or (None, None)
        overall = {
            "score": row.score,
            "low": low,
            "high": high,
            "interval_over": tables.interval_source(row),
            "reliable": row.reliable,
        }
        mean = zip(
            _MEAN_COLUMNS, (row.mean_score, *(row.mean_interval or (None, None))), strict=True
        )
        last = {"suite": found.suite, **dict(mean)}
        for name, match in row.matches.items():
            rows += [
                {"policy": row.policy, "scenario": name, **run, "rival": match.rival.name}
                | {f"rival_{key}": value for key, value in _result(match.rival).items()}
                | {f"overall_{key}": value for key, value in overall.items()}
                | _provenance(found)
                | last
                for run in _runs(match)
            ]
    return rows


def _provenance(found: Benchmark) -> dict[str, Any]:
    keys = ("seed", "episodes", "sampled", "complete")
    needed = max(FORMAT, *(field.scenario.format for field in found.fields))
    return {"format": needed, "version": dvoi_gym.__version__} | {
        key: getattr(found, key) for key in keys
    }


def _standing(row: Standing) -> dict[str, Any]:
    details = {
        name: {
            "information": match.information,
            "interval": match.interval,
            "reliable": match.reliable,
            "rival": match.rival.name,
            "rival_excess_cost": match.rival.result.excess_cost,
            "runs": _runs(match),
        }
        for name, match in row.matches.items()
    }
    return {
        "policy": row.policy,
        "information": row.information,
        "score": row.score,
        "interval": row.interval,
        "interval_over": tables.interval_source(row),
        "reliable": row.reliable,
        "scores": row.scores,
        "details": details,
        "mean_score": row.mean_score,
        "mean_interval": row.mean_interval,
    }


def _runs(match: Match) -> list[dict[str, Any]]:
    scored = zip(match.runs, match.run_scores, strict=True)
    return [{"run": run.name, "score": score, **_result(run)} for run, score in scored]


def _field(field: Field) -> dict[str, Any]:
    return {
        "name": field.scenario.name,
        "builtin": is_builtin(field.scenario),
        "baselines": {name: _result(each) for name, each in field.baselines.items()},
        "not_applicable": field.not_applicable,
        "scenario": field.scenario.to_dict(),
    }


def _result(measured: Measured) -> dict[str, Any]:
    return {key: getattr(measured.result, key) for key in _RESULT_FIELDS}
