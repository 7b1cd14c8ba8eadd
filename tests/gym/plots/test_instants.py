"""The marks for a request's fate, and the shading of bad links."""

import numpy as np
import pytest

from dvoi_gym.plots import traces
from dvoi_gym.trace import record_trace
from tests.gym.policies import Constant, Persistent
from tests.gym.strategies import builtin, chain

ARRAYS = {
    "got through": "deliveries",
    "lost": "losses",
    "refused": "refusals",
    "collided": "collisions",
}


def runs_of(scenario):
    return {"a": record_trace(scenario, Constant(scenario, 1))}


def legend_of(figure):
    (legend,) = figure.legends
    labels = (text.get_text() for text in legend.get_texts())
    return dict(zip(labels, legend.legend_handles, strict=True))


@pytest.mark.parametrize("labels", ["a", "ab"])
@pytest.mark.parametrize(("draw", "panel"), [(traces.schedule, 0), (traces.dvoi, 1)])
def test_marks_and_shading_mean_what_the_legend_says(draw, panel, labels):
    runs = dict.fromkeys(labels, record_trace("mesh", Persistent("mesh", 0.5, above=8)))
    figure, loop = draw(runs), runs["a"].loops["remote-1"]
    axes, legend = figure.axes[panel], legend_of(figure)
    first_row = {line.get_marker(): line for line in axes.lines if not line.get_ydata().any()}
    assert len(first_row) == 4
    for label, name in ARRAYS.items():
        steps = first_row[legend[label].get_marker()].get_xdata()
        assert steps.tolist() == np.flatnonzero(getattr(loop, name)[:, 0]).tolist() != []

    spells = axes.collections[0]
    shaded = [any(path.contains_point((k, 0)) for path in spells.get_paths()) for k in range(200)]
    assert shaded == loop.bad[:, 0].tolist()
    assert tuple(spells.get_facecolor()[0]) == legend["bad link"].get_facecolor()


def test_the_legend_has_only_what_happened():
    assert list(legend_of(traces.schedule(runs_of(chain(5, [1]))))) == ["a", "got through"]


def test_the_schedule_shows_all_twenty_radios_of_aloha():
    figure = traces.schedule(runs_of(builtin("aloha", horizon=5)))
    assert len(figure.axes[0].get_yticks()) == 20
    assert list(legend_of(figure)) == ["a", "got through", "collided"]
