import math
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_array_equal

from dvoi_gym import UserError
from dvoi_gym.plots import Point, results, save_figure, traces, tradeoff
from dvoi_gym.plots.style import plain
from dvoi_gym.support.palette import looks
from dvoi_gym.trace import record_trace
from tests.gym.policies import Constant, GainAbovePrice
from tests.gym.strategies import chain, mixed, scalar_loop
from tests.studies.report.samples import NAMES, awkward, result

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore::DeprecationWarning"
)


def drawn_texts(figure):
    """What the renderer is asked to draw as plain text, which leaves out all mathematics."""
    renderer, drawn = figure.canvas.get_renderer(), []
    renderer.draw_text = lambda gc, x, y, text, prop, angle, ismath=False, mtext=None: (
        None if ismath else drawn.append(text)
    )
    figure.draw(renderer)
    return drawn


@pytest.fixture(scope="module")
def runs():
    scenario = mixed(30)
    policies = {"gain": GainAbovePrice(scenario), "always": Constant(scenario, 1)}
    return {name: record_trace(scenario, policy, 3) for name, policy in policies.items()}


def test_names_stay_text_in_figures_of_results():
    made = awkward()
    named = {row.policy: row.result for row in made.rows}
    title = made.scenario.name
    for figure in (
        results.costs(named, title=title),
        results.episodes(named, title=title),
        results.requests(named, made.scenario.hops[-2:], title=title),
        tradeoff({name: [Point(1, 2)] for name in NAMES}, title=title),
    ):
        assert set(drawn_texts(figure)) >= {*NAMES, title}


def test_names_stay_text_in_figures_of_traces():
    scenario = chain(5, [1], scalar_loop("$l^$")) | {"hop": [{"name": "$h_$"}], "name": "$s_$"}
    runs = dict.fromkeys(NAMES, record_trace(scenario, Constant(scenario, 1)))
    for draw in (traces.dvoi, traces.relative_aoi, traces.schedule):
        drawn = drawn_texts(draw(runs))
        assert set(drawn) >= set(NAMES)
        assert all(name in " ".join(drawn) for name in ("$l^$", "$h_$", "$s_$"))


def test_a_letter_that_no_font_has_becomes_its_code_point():
    assert plain("é λ \U00020000") == "é λ [U+20000]"


@pytest.mark.parametrize(
    ("draw", "panel", "series"),
    [
        (traces.aoi, 2, lambda loop: [loop.aoi[:, 3]]),
        (traces.relative_aoi, 1, lambda loop: [loop.relative_aoi[:, 1]]),
        (traces.states, 2, lambda loop: [loop.states[:, 2], loop.estimates[:, 3, 2]]),
        (traces.inputs, 1, lambda loop: [loop.inputs[:, 1]]),
    ],
)
def test_each_panel_shows_its_own_array_for_every_run(runs, draw, panel, series):
    lines = draw(runs, "big").axes[panel].lines
    expected = [values for run in runs.values() for values in series(run.loops["big"])]
    for line, values in zip(lines, expected, strict=True):
        assert_array_equal(line.get_ydata(), values)


def test_the_dvoi_figure_tells_deliveries_from_losses(runs):
    trace = runs["gain"].loops["big"]
    curve, instants = traces.dvoi(runs, "big").axes[4:]
    assert_array_equal(curve.lines[1].get_ydata(), trace.dvoi[:, 2])
    through, lost = (line.get_xdata() for line in instants.lines[:2])
    assert len(lost) > 0
    assert_array_equal(through, np.flatnonzero(trace.deliveries[:, 2]))
    assert sorted([*through, *lost]) == np.flatnonzero(trace.dvoi[:, 2] < 0).tolist()


def test_a_diverged_trace_is_drawn_and_says_so():
    scenario = chain(200, [1], scalar_loop(A=2), price=1)
    runs = {"never": record_trace(scenario, Constant(scenario, 0))}
    for draw in (traces.dvoi, traces.states):
        assert any("diverged at step" in text for text in drawn_texts(draw(runs)))


def test_mistakes_are_named(runs):
    with pytest.raises(UserError, match="no loop 'bog'; did you mean 'big'"):
        traces.aoi(runs, "bog")
    with pytest.raises(UserError, match="expected 3 labels"):
        traces.states(runs, "big", labels=["x"])
    with pytest.raises(UserError, match="dict of labels and traces"):
        traces.dvoi(runs["gain"])


def test_doubtful_and_huge_means_get_words_and_no_bar():
    named = {"a": result(10), "b": result(20, heavy_tailed=True), "c": result(1e9)}
    figure = results.costs(named | {"d": result(1e26, diverged=1.0)})
    assert [bar.get_width() for bar in figure.axes[0].patches] == [7.5, 2.5]
    assert {text.get_text() for text in figure.findobj(Text)} >= {
        "heavy tail: no reliable mean",
        "1e+09: off the scale",
        "diverged: no reliable mean",
    }


def test_tradeoff_joins_curves_in_order_and_gives_points_their_intervals():
    curves = {"dvoi": [Point(30, 5), Point(10, 9, math.nan, math.nan)]}
    curve, learned = tradeoff(curves, {"ppo": [Point(20, 6, 2, 0.5)]}).axes[0].containers
    assert curve.lines[0].get_xydata().tolist() == [[10, 9], [30, 5]]
    assert learned.lines[0].get_linestyle() == "None"
    across, up = (bars.get_segments()[0].tolist() for bars in learned.lines[2])
    assert (across, up) == ([[18, 6], [22, 6]], [[20, 5.5], [20, 6.5]])


def test_a_baseline_keeps_its_look_and_shares_it_with_none():
    first, second = looks(["mine", "dvoi", "aoi"]), looks(["aoi", "dvoi"])
    assert first[1:] == second[::-1]
    assert len({each.colour for each in first}) == 3


def test_saving_changes_no_setting_and_embeds_no_type_3_font(tmp_path):
    settings = matplotlib.rcParams.copy()
    png, pdf = save_figure(tradeoff({"a": [Point(1, 2)]}), tmp_path / "v1.5")
    assert png.name == "v1.5.png"
    assert png.read_bytes().startswith(b"\x89PNG")
    assert b"/FontFile2" in pdf.read_bytes()
    assert b"/Type3" not in pdf.read_bytes()
    assert dict.__eq__(matplotlib.rcParams, settings)


def test_the_example_reproduces_the_paper_without_pyplot(tmp_path):
    script = Path(__file__).parents[3] / "examples" / "paper.py"
    code = (
        f"import runpy, sys; runpy.run_path({str(script)!r}, run_name='__main__'); "
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    command = [sys.executable, "-X", "utf8", "-c", code, "--out", tmp_path, "--episodes", "2000"]
    out = subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout
    assert len(list(tmp_path.glob("figure*.pdf"))) == 5
    for kind in ("known", "estimated"):
        line = next(line for line in out.splitlines() if f"dvoi, {kind}" in line)
        total, _, interval, first, second = line.replace(",", "").split()[3:]
        assert float(total) == pytest.approx(7776, abs=2 * float(interval))
        assert [float(first), float(second)] == pytest.approx([19.9, 12.1], abs=0.3)
