"""Scenarios as they were understood, for `dvoi list`, `dvoi check` and the report."""

from collections.abc import Mapping, Sequence

import numpy as np

from dvoi_gym.scenario import Hop, Scenario, load_scenario
from dvoi_gym.scenario.loading import DESCRIPTIONS
from dvoi_studies.report.numbers import Cell
from dvoi_studies.report.tables import Column, Table


def builtin_table() -> Table:
    rows = [
        {"scenario": s.name, "loops": len(s.loops), "hops": len(s.hops), "links": len(s.links)}
        | {"horizon": s.horizon, "what it is": DESCRIPTIONS[s.name]}
        for s in map(load_scenario, DESCRIPTIONS)
    ]
    return _table("", rows)


def hop_table(scenario: Scenario, title: str = "") -> Table:
    keys = list(Hop.model_fields)[1:]
    rows = [
        {
            "hop": hop.name,
            **{key: getattr(hop, key) for key in keys},
            "links": len(links) or "unused",
        }
        for hop, links in zip(scenario.hops, scenario.hop_links, strict=True)
    ]
    return _table(title, rows)


def loop_table(scenario: Scenario) -> Table:
    delays, rows = {hop.name: hop.delay for hop in scenario.hops}, []
    for table in scenario.loop_tables:
        (A, B), route = table._sampled, table.route or tuple(delays)
        row = {
            "loop": table.name,
            "count": table.count,
            "states": len(A),
            "inputs": f"{B.shape[1]}{' estimated' * (table.inputs == 'estimated')}",
            "outputs": len(table.C),
            "dt": table.dt,
            "spectral radius": f"{np.abs(np.linalg.eigvals(A)).max():.6g}",
            "delay": sum(delays[name] for name in route),
            "route": " > ".join(route),
        }
        rows.append(row)
    return _table("", rows)


def _table(title: str, rows: Sequence[Mapping[str, object]]) -> Table:
    columns = [Column(key, [_cell(row[key]) for row in rows], numeric=False) for key in rows[0]]
    return Table(title, columns, [""] * len(rows))


def _cell(value: object) -> Cell:
    return Cell(
        f"{value:.10g}" if isinstance(value, float) else "-" if value is None else str(value)
    )
