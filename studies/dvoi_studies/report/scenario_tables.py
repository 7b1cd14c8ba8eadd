"""Scenarios as they were understood, for `dvoi list`, `dvoi check` and the report."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dvoi_gym.lqg import design
from dvoi_gym.scenario import Hop, Loop, Scenario, load_scenario
from dvoi_gym.scenario.loading import DESCRIPTIONS
from dvoi_gym.support.linear_algebra import spectral_radius
from dvoi_gym.support.messages import counted
from dvoi_gym.trace import copies_by_name
from dvoi_studies.report.document import Table, words

_NAMES_SHOWN = 5


def builtin_table() -> Table:
    rows = [
        {"scenario": s.name, "loops": len(s.loops), "hops": len(s.hops), "links": len(s.links)}
        | {"horizon": s.horizon, "what it is": DESCRIPTIONS[s.name]}
        for s in map(load_scenario, DESCRIPTIONS)
    ]
    return _table("", rows)


def hop_table(scenario: Scenario, title: str = "") -> Table:
    """Keys that format 1 lacks get a column where some hop uses them."""
    used = {key for hop in scenario.hops for key in hop.keys_in_use()}
    used |= {"channel_state"} if any(hop.fades for hop in scenario.hops) else set()
    keys = [key for key in Hop.model_fields if key in used or key not in Hop.later_keys][1:]
    rows = [
        {"hop": hop.name, **{key: getattr(hop, key) for key in keys}}
        | ({"loss": hop.mean_loss} if hop.measured else {})
        | {"links": len(links) or "unused"}
        for hop, links in zip(scenario.hops, scenario.hop_links, strict=True)
    ]
    return _table(title, rows)


def loop_table(scenario: Scenario) -> Table:
    delays, rows = {hop.name: hop.delay for hop in scenario.hops}, []
    for table in scenario.loop_tables:
        (A, B), route = table._sampled, table.route or tuple(delays)
        inputs = f"{B.shape[1]}{' estimated' * (table.inputs == 'estimated')}"
        row = {
            "loop": table.name,
            "count": table.count,
            "states": len(A),
            "inputs": inputs if table.has_input else "none",
            "outputs": len(table.C),
            "dt": table.dt,
            "spectral radius": f"{spectral_radius(A):.6g}",
            "delay": sum(delays[name] for name in route),
            "route": " > ".join(route),
        }
        rows.append(row)
    return _table("", rows)


def log_notes(scenario: Scenario) -> list[str]:
    """What each measured hop's log holds, and what no interval covers."""
    return [
        f"Hop {hop.name!r} replays a log of {counted(log.packets, 'packet')}, with loss "
        f"{log.loss:.4g} in {counted(log.bursts, 'burst')}: mean burst {log.mean_burst:.4g}, "
        f"longest {log.longest_burst:,}. It had {counted(log.duplicates, 'duplicate')} and "
        f"{counted(log.restarts, 'restart')}. Intervals leave out the log's own sampling error."
        for hop in scenario.hops
        if (log := hop.measured)
    ]


def loop_notes(scenario: Scenario) -> list[str]:
    """How the loops were read, in words. Loops with the same note share a line."""
    hops, designs = {hop.name: hop for hop in scenario.hops}, design(scenario)
    loops_by_note: dict[str, list[str]] = {}
    for table, copies in zip(scenario.loop_tables, copies_by_name(scenario).values(), strict=True):
        route = [hops[name] for name in table.route or hops]
        delay, notes = sum(hop.delay for hop in route), list(_plant_notes(table))
        if dead := next((hop for hop in route if hop.mean_loss == 1), None):
            notes.append(f"No packet can matter, since hop {dead.name!r} loses every one.")
        elif delay >= scenario.horizon:
            notes.append("No packet can matter, since none arrives within the horizon.")
        elif not designs[copies[0]].can_gain(delay):
            notes.append(
                "No packet can matter, since nothing that the sensor learns can lower the cost."
            )
        for note in notes:
            loops_by_note.setdefault(note, []).append(table.name)
    return [f"{_listed(names)}: {note}" for note, names in loops_by_note.items()]


def _plant_notes(table: Loop) -> Iterator[str]:
    if table.dt is not None:
        yield f"A is taken as continuous-time, and sampled every dt = {_text(table.dt)}."
    elif np.linalg.eigvals(table.A).real.max() <= 0 and spectral_radius(table.A) > 1:
        yield (
            "A is taken as discrete-time, since there is no dt. That makes it unstable, which in "
            "continuous time it is not: add dt if that was meant."
        )
    else:
        yield "A is taken as discrete-time, since there is no dt."
    if not table.has_input:
        yield "With no B this is remote estimation: Q weighs the error of the receiver's estimate."
    if not table.V.any() and np.array_equal(table.C, np.eye(len(table.A))):
        yield "The sensor measures the state exactly."
    if table.D.any():
        yield "The sensor subtracts D u from its measurement, so D changes nothing."


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(map(repr, names[:_NAMES_SHOWN])) + (f" and {more:,} more" if more > 0 else "")


def _table(title: str, rows: Sequence[Mapping[str, object]]) -> Table:
    return Table(title, [words(key, [_text(row[key]) for row in rows]) for key in rows[0]])


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]"
    return "-" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
