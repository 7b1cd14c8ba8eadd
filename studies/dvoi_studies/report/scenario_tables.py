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
    """The keys that format 2 added get a column where some hop uses them."""
    used = {key for hop in scenario.hops for key in hop.keys_in_use()}
    used |= {"channel_state"} if any(hop.fades for hop in scenario.hops) else set()
    keys = [key for key in Hop.model_fields if key in used or key not in Hop.format_2_keys][1:]
    rows = [
        {"hop": hop.name, **{key: getattr(hop, key) for key in keys}}
        | {"links": len(links) or "unused"}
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
    columns = [
        Column(key, [Cell(_text(row[key])) for row in rows], numeric=False) for key in rows[0]
    ]
    return Table(title, columns, [""] * len(rows))


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]"
    return "-" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
