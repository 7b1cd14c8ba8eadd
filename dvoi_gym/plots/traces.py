"""The paper's figures of one episode.

Each takes a dict of labels and traces of one scenario, which it overlays. Those of a single loop
also take its name, which defaults to the first.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from dvoi_gym.plots.instants import Instants
from dvoi_gym.plots.style import (
    add_legend,
    add_title,
    font,
    new_figure,
    panel_title,
    plain,
    shown_of,
)
from dvoi_gym.scenario import Scenario
from dvoi_gym.support.arrays import Array
from dvoi_gym.support.errors import UserError
from dvoi_gym.support.messages import suggestion
from dvoi_gym.support.palette import GREY, look
from dvoi_gym.trace import LoopTrace, Trace

__all__ = ["aoi", "dvoi", "inputs", "relative_aoi", "schedule", "states"]

Runs = Mapping[str, Trace]

_DOTS: dict[str, Any] = {"linestyle": "none", "marker": ".", "markersize": 2.5}


def dvoi(runs: Runs, loop: str | None = None) -> Figure:
    """Each link's dVoI against zero, above its triggering instants.

    Where a sender only expects its gain, dots show the dVoI of the true one.
    """
    traces = _loop_traces(runs, loop)
    links, title = shown_of(len(traces[0].route), "links", _title(runs, traces), most=6)
    strip = 0.06 + 0.12 * len(traces)
    figure, panels = new_figure(
        2 * links,
        height=0.7 + links * (1.6 + strip),
        sharex=True,
        height_ratios=[1.3, strip] * links,
    )
    marks, keys = Instants(len(runs)), _run_keys(runs)
    if any(hop.hides_fates for trace in traces for hop in trace.route[:links]):
        keys.append((Line2D([], [], color="black", **_DOTS), "with the true gain"))
    for link, (axes, instants) in enumerate(zip(panels[::2], panels[1::2], strict=True)):
        axes.axhline(0, color=GREY, linewidth=0.8)
        depth = -min(trace.dvoi[:, link].min() for trace in traces)
        for index, trace in enumerate(traces):
            axes.plot(trace.dvoi[:, link], **_line(index, runs))
            if trace.route[link].hides_fates:
                true_dvoi = trace.route[link].price - trace.true_gains[:, link]
                axes.plot(true_dvoi, color=look(index).colour, **_DOTS)
                depth = max(depth, -true_dvoi.min())
            marks.draw(instants, index, index, trace, link)
        price = max(trace.route[link].price for trace in traces)
        axes.locator_params("y", nbins=5, steps=[1, 2, 5, 10])
        _tame_spikes(axes, price, depth)
        axes.set_ylabel("dVoI")
        panel_title(axes, f"{_link_name(traces[0], link)}, price {price:g}")
        instants.set_ylim(len(traces) - 0.4, -0.6)
        _name_rows(instants, [(len(traces) - 1) / 2], ["sent"])
    return _finished(figure, panels, runs, title, [*keys, *marks.keys()])


def aoi(runs: Runs, loop: str | None = None) -> Figure:
    """The age of information at each node after the sensor, whose own is always zero."""
    traces = _loop_traces(runs, loop)
    names = [node.capitalize() for node in _nodes(traces[0])[1:]]
    return _ages(runs, traces, names, "AoI (steps)", lambda trace: trace.aoi[:, 1:])


def relative_aoi(runs: Runs, loop: str | None = None) -> Figure:
    """For each link, the receiver's age of information minus the sender's."""
    traces = _loop_traces(runs, loop)
    names = [_link_name(traces[0], link) for link in range(len(traces[0].route))]
    return _ages(runs, traces, names, "Relative AoI (steps)", lambda trace: trace.relative_aoi)


def states(runs: Runs, loop: str | None = None, *, labels: Sequence[str] | None = None) -> Figure:
    """Each state against the controller's estimate of it. `labels` names the states."""
    traces = _loop_traces(runs, loop)
    figure, panels, title = _components(runs, traces, "x", traces[0].states.shape[1], labels)
    for state, axes in enumerate(panels):
        for index, trace in enumerate(traces):
            axes.plot(trace.states[:, state], **_line(index, runs, "-"))
            axes.plot(trace.estimates[:, -1, state], **_line(index, runs, ":"))
    last_node = _nodes(traces[0])[-1]
    keys = [
        *_colour_keys(runs),
        (Line2D([], [], color="black", linewidth=1), "true state"),
        (Line2D([], [], color="black", linewidth=1, linestyle=":"), f"{last_node}'s estimate"),
    ]
    return _finished(figure, panels, runs, title, keys)


def inputs(runs: Runs, loop: str | None = None, *, labels: Sequence[str] | None = None) -> Figure:
    """The input that the controller applies. `labels` names its components."""
    traces = _loop_traces(runs, loop)
    if not traces[0].inputs.size:
        raise UserError(f"loop {traces[0].name!r} is remote estimation, and has no input to draw")
    figure, panels, title = _components(runs, traces, "u", traces[0].inputs.shape[1], labels)
    for component, axes in enumerate(panels):
        for index, trace in enumerate(traces):
            axes.plot(trace.inputs[:, component], drawstyle="steps-post", **_line(index, runs))
    return _finished(figure, panels, runs, title, _run_keys(runs))


def schedule(runs: Runs) -> Figure:
    """Which loop sent when and what became of it, with one panel per hop."""
    scenario = _first(runs).scenario
    count, title = shown_of(len(loops := list(_first(runs).loops)), "loops", scenario.name, most=24)
    overlays = [_loop_traces(runs, loop) for loop in loops[:count]]
    crossing: dict[str, list[tuple[list[LoopTrace], int]]] = {hop.name: [] for hop in scenario.hops}
    for traces in overlays:
        for link, hop in enumerate(traces[0].route):
            crossing[hop.name].append((traces, link))
    used = [(name, rows) for name, rows in crossing.items() if rows]
    count, title = shown_of(len(used), "hops", title, most=6)
    heights = [len(rows) * (0.07 + 0.1 * len(runs)) + 0.05 for _, rows in used[:count]]
    figure, panels = new_figure(
        count, height=0.8 + sum(heights) + 0.3 * count, sharex=True, height_ratios=heights
    )
    marks, pitch = Instants(len(runs)), len(runs) + 0.7
    for axes, (name, rows) in zip(panels, used, strict=False):
        for row, (traces, link) in enumerate(rows):
            for index, trace in enumerate(traces):
                marks.draw(axes, row * pitch + index, index, trace, link)
        middles = np.arange(len(rows)) * pitch + (len(runs) - 1) / 2
        _name_rows(axes, middles.tolist(), [plain(traces[0].name, 24) for traces, _ in rows])
        axes.set_ylim(middles[-1] + pitch / 2, middles[0] - pitch / 2)
        panel_title(axes, _hop_title(scenario, name))
    return _finished(figure, panels, runs, title, [*_colour_keys(runs), *marks.keys()])


def _ages(
    runs: Runs,
    traces: Sequence[LoopTrace],
    names: Sequence[str],
    label: str,
    ages_of: Callable[[LoopTrace], Array],
) -> Figure:
    count, title = shown_of(len(names), "links", _title(runs, traces), most=6)
    figure, panels = new_figure(count, height=0.8 + 1.55 * count, sharex=True)
    for column, axes in enumerate(panels):
        for index, trace in enumerate(traces):
            axes.plot(ages_of(trace)[:, column], **_line(index, runs))
        top = max(1, *(ages_of(trace)[:, column].max() for trace in traces))
        axes.set(ylabel=label, ylim=(-0.04 * top, 1.06 * top))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        panel_title(axes, names[column])
    return _finished(figure, panels, runs, title, _run_keys(runs))


def _components(
    runs: Runs, traces: Sequence[LoopTrace], symbol: str, size: int, labels: Sequence[str] | None
) -> tuple[Figure, list[Axes], str]:
    """One labelled panel for each component of x or u."""
    if labels is not None and len(labels) != size:
        raise UserError(f"expected {size} labels, one per component of {symbol}, not {len(labels)}")
    count, title = shown_of(size, "components", _title(runs, traces))
    figure, panels = new_figure(count, height=1.5 + min(1.0 * count, 7.5), sharex=True)
    noun = "State" if symbol == "x" else "Input"
    for index, axes in enumerate(panels):
        default = f"{noun} ${symbol}_{{{index + 1}}}$" if size > 1 else f"{noun} ${symbol}$"
        axes.set_ylabel(default if labels is None else plain(labels[index]))
    return figure, panels, title


def _tame_spikes(axes: Axes, price: float, depth: float) -> None:
    """Go logarithmic below the price's size, if deep spikes would hide the crossings of zero."""
    if 0 < 50 * price < depth:
        linear = 10 ** np.ceil(np.log10(price))
        decades = int(np.ceil(np.log10(depth / linear)))
        stride = -(-decades // 3)
        axes.set_yscale("symlog", linthresh=linear, linscale=stride)
        axes.set_yticks([0, *(-linear * 10.0 ** np.arange(0, decades + 1, stride))])
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_ylim(-2 * depth, 2 * price)


def _name_rows(axes: Axes, heights: Sequence[float], names: Sequence[str]) -> None:
    axes.set_yticks(heights, names, **font(-1))
    axes.tick_params("y", length=0)
    axes.grid(False, axis="y")


def _line(index: int, runs: Runs, dashes: str | None = None) -> dict[str, Any]:
    """The first of several runs is wide and pale, so that it shows where others lie on it."""
    beneath = index == 0 and len(runs) > 1
    weight = {"linewidth": 2, "alpha": 0.55} if beneath else {"linewidth": 0.9}
    return {"color": look(index).colour, "linestyle": dashes or look(index).dashes, **weight}


def _run_keys(runs: Runs) -> list[tuple[Line2D, str]]:
    return [(Line2D([], [], **_line(index, runs)), name) for index, name in enumerate(runs)]


def _colour_keys(runs: Runs) -> list[tuple[Line2D, str]]:
    return [(Line2D([], [], color=look(index).colour), name) for index, name in enumerate(runs)]


def _hop_title(scenario: Scenario, name: str) -> str:
    """A collision's other party may be in another panel, so a title says which."""
    shares = next(hop.shares for hop in scenario.hops if hop.name == name)
    return plain(name) + (f" (shares the medium of {plain(shares, 24)})" if shares else "")


def _nodes(trace: LoopTrace) -> tuple[str, ...]:
    return trace.nodes if trace.inputs.size else (*trace.nodes[:-1], "receiver")


def _link_name(trace: LoopTrace, link: int) -> str:
    sender, receiver = _nodes(trace)[link : link + 2]
    return f"{plain(trace.route[link].name)}: {sender} to {receiver}"


def _first(runs: Runs) -> Trace:
    if not isinstance(runs, Mapping) or not runs:
        raise UserError('runs must be a dict of labels and traces, such as {"dvoi": trace}')
    return next(iter(runs.values()))


def _loop_traces(runs: Runs, loop: str | None) -> list[LoopTrace]:
    recorded = _first(runs).loops
    name = next(iter(recorded), "") if loop is None else loop
    for label, run in runs.items():
        if name not in run.loops:
            raise UserError(f"run {label!r} has no loop {name!r}; {suggestion(name, run.loops)}")
    traces = [run.loops[name] for run in runs.values()]
    if len({(trace.estimates.shape[1:], trace.inputs.shape[1]) for trace in traces}) > 1:
        raise UserError(f"loop {name!r} differs in size or route between the runs")
    return traces


def _title(runs: Runs, traces: Sequence[LoopTrace]) -> str:
    scenario, loop = _first(runs).scenario.name, traces[0].name
    title = loop if loop == scenario else f"{scenario}: {loop}"
    starts = [trace.diverged.argmax() for trace in traces if trace.diverged.any()]
    return title + (f" (diverged at step {min(starts)})" if starts else "")


def _finished(
    figure: Figure,
    panels: Sequence[Axes],
    runs: Runs,
    title: str,
    keys: Sequence[tuple[Artist, str]],
) -> Figure:
    horizon = max(run.scenario.horizon for run in runs.values())
    panels[-1].set_xlim(-0.01 * horizon, 1.01 * horizon)
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 2.5, 5, 10]))
    panels[-1].set_xlabel("Step $k$")
    figure.align_ylabels(panels)
    add_title(figure, title)
    add_legend(figure, keys)
    return figure
