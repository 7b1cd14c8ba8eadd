"""`dvoi list`, `dvoi check` and `dvoi new`."""

import os
import shlex
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from dvoi_cli.printing import show

LINKS_SHOWN = 40


def list_scenarios() -> None:
    """List the built-in scenarios."""
    from dvoi_gym.scenario import BUILTIN_NAMES, load_scenario
    from dvoi_gym.scenario.summary import DESCRIPTIONS

    _print_table(
        ("scenario", "loops", "hops", "links", "horizon", "what it is"),
        (
            (s.name, len(s.loops), len(s.hops), len(s.links), s.horizon, DESCRIPTIONS[s.name])
            for s in map(load_scenario, BUILTIN_NAMES)
        ),
    )


def check(
    scenario: Annotated[str, typer.Argument(help="A built-in name, or a TOML or JSON file.")],
) -> None:
    """Validate a scenario and show how it was understood."""
    from dvoi_gym.lqg import floor
    from dvoi_gym.scenario import load_scenario
    from dvoi_gym.scenario.messages import counted, located, printable
    from dvoi_gym.scenario.summary import links_per_hop, loop_summaries

    loaded = load_scenario(scenario)
    with located(printable(scenario)):
        least_cost = floor(loaded)
    sizes = (
        counted(len(loaded.loops), "loop"),
        counted(len(loaded.hops), "hop"),
        counted(len(loaded.links), "link"),
    )
    show(f"{loaded.name}: {', '.join(sizes)}, horizon {loaded.horizon}\n")
    _print_table(
        ("hop", "price", "delay", "loss", "capacity", "budget", "links"),
        (
            (hop.name, hop.price, hop.delay, hop.loss, hop.capacity, hop.budget, links or "unused")
            for hop, links in zip(loaded.hops, links_per_hop(loaded), strict=True)
        ),
    )
    show("")
    _print_table(
        ("loop", "count", "states", "inputs", "outputs", "dt", "spectral radius", "delay", "route"),
        (
            (
                loop.name,
                loop.copies,
                loop.states,
                f"{loop.inputs} estimated" if loop.inputs_are == "estimated" else loop.inputs,
                loop.outputs,
                loop.dt,
                f"{loop.spectral_radius:.6g}",
                loop.total_delay,
                " > ".join(loop.route),
            )
            for loop in loop_summaries(loaded)
        ),
    )
    names = [link.name for link in loaded.links[:LINKS_SHOWN]]
    if len(loaded.links) > LINKS_SHOWN:
        names.append(f"and {len(loaded.links) - LINKS_SHOWN:,} more")
    links = f"links, in the action's order: {', '.join(names)}"
    show("\n" + textwrap.fill(links, 100, subsequent_indent="  ", break_on_hyphens=False))
    show(f"floor: {least_cost:.8g} (the part of the total cost that no scheduler can change)")


def new(file: Annotated[Path, typer.Argument(help="The .toml or .json file to create.")]) -> None:
    """Write a commented starter scenario. An existing file is never overwritten."""
    from dvoi_gym.scenario.starter import write_starter

    file = Path(os.path.expanduser(file))
    write_starter(file)
    show(f"Wrote {file}. Edit it, then run: dvoi check {shlex.quote(str(file))}")


def _print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain aligned text, so that no name is taken for markup and no number is cut short."""
    from dvoi_gym.scenario.messages import text_width

    table = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(text_width, column)) for column in zip(*table, strict=True)]
    for row in table:
        cells = (
            cell + " " * (width - text_width(cell)) for cell, width in zip(row, widths, strict=True)
        )
        show("  ".join(cells).rstrip())


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
