import copy
import os
import pickle
import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backend_bases import CloseEvent
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.testing import assert_array_equal
from PIL import ImageColor

from dvoi_gym import SchedulingEnv, SchedulingVectorEnv, load_scenario
from dvoi_gym.marl import parallel_env
from dvoi_gym.rendering.canvas import Box, Canvas
from dvoi_gym.rendering.chart import Chart
from dvoi_gym.rendering.marks import BAD, COLLIDED, LOST, REFUSED
from dvoi_gym.rendering.picture import Picture
from dvoi_gym.rendering.snapshot import Camera
from dvoi_gym.simulator.readout import Fate
from dvoi_gym.support.palette import look
from dvoi_gym.trace import record_trace
from tests.gym import strategies
from tests.gym.policies import Constant

PLANT = {"A": 1.1, "B": 1, "C": 1, "W": 1, "V": 0.1, "Q": 1, "R": 0.1}


def chain(delays=(1,), horizon=8, loss=0, name="plant", **loop):
    hops = [
        {"name": f"{name} {index}", "price": 1, "delay": delay, "loss": loss}
        for index, delay in enumerate(delays)
    ]
    return load_scenario({"horizon": horizon, "hop": hops, "loop": PLANT | {"name": name} | loop})


def film(scenario, actions, seed=0, env=None):
    env = env or SchedulingEnv(scenario, render_mode="rgb_array")
    env.reset(seed=seed)
    frames = [env.render()]
    for action in actions:
        env.step(np.broadcast_to(action, env.action_space.shape))
        frames.append(env.render())
    return frames


def where(frame, colour):
    """The rows and the columns of the pixels of this colour."""
    return np.nonzero((frame == ImageColor.getrgb(colour)).all(axis=-1))


class Script:
    def __init__(self, actions):
        self.actions = iter(actions)

    def predict(self, observation, **_):
        return next(self.actions)[None], None


@pytest.mark.parametrize(
    "name", ["pendulum", "scalar", "fleet", "congested", "aloha", "mesh", "fading", "backhaul"]
)
def test_frames_suit_a_video_encoder_and_follow_the_episode(name):
    frames = film(name, [1, 0, 1])
    height, width, colours = frames[0].shape
    assert (height % 16, width % 16, colours) == (0, 0, 3)
    assert all(frame.shape == frames[0].shape and frame.dtype == np.uint8 for frame in frames)
    assert len({frame.tobytes() for frame in frames}) == 4


@settings(max_examples=20)
@given(
    delays=st.lists(st.integers(1, 4), max_size=2).flatmap(
        lambda first: st.integers(0, 3).map(lambda last: [*first, last])
    ),
    inputs=st.sampled_from(["known", "estimated"]),
    seed=st.integers(0, 1000),
)
def test_snapshots_agree_with_the_trace(delays, inputs, seed):
    scenario = chain(delays, horizon=12, loss=0.3, count=3, inputs=inputs)
    actions = np.random.default_rng(seed).integers(2, size=(12, 3 * len(delays)))
    trace = record_trace(scenario, Script(actions), seed)
    loop = trace.loops["plant-3"]
    env = SchedulingEnv(scenario)
    env.reset(seed=seed)
    camera, now = Camera(env.simulator, [2]), None
    for k, action in enumerate(actions):
        now = camera.snapshot(0, now)
        shown = now.loops[0]
        assert now.controller_ages[2] == shown.ages[-1]
        np.testing.assert_allclose(shown.state, loop.states[k])
        assert_array_equal(shown.dvoi, loop.dvoi[k])
        if delays[-1] or not loop.deliveries[k, -1]:  # else the trace counts the coming packet
            np.testing.assert_allclose(shown.estimate, loop.estimates[k, -1])
            assert_array_equal(shown.ages, loop.aoi[k])
        for link, delay in enumerate(delays):
            under_way = range(min(k, max(delay, 1)))
            assert shown.packets[link] == {j for j in under_way if loop.deliveries[k - 1 - j, link]}
        env.step(action)
    last = camera.snapshot(0, now)
    assert last.excess_cost == pytest.approx(trace.excess_cost)
    assert last.requests == actions.sum()


def test_a_packet_moves_along_its_hop_for_its_delay():
    scenario = chain([3])
    route = Picture(scenario).rows[0].route
    y = int(route.top + route.height / 2)
    on_route = np.s_[y : y + 1, int(route.left + 25) : int(route.right - 25)]
    columns = [where(frame[on_route], look(0).colour)[1] for frame in film(scenario, [1, 0, 0, 0])]
    assert columns[0].size == columns[4].size == 0
    shares = [each.mean() / (route.width - 50) for each in columns[1:4]]
    assert shares == pytest.approx([1 / 6, 1 / 2, 5 / 6], abs=0.02)


@pytest.mark.parametrize(
    ("loss", "action", "crossed"), [(0.999, 1, True), (0.999, 0, False), (0, 1, False)]
)
def test_only_a_failed_request_is_crossed_out(loss, action, crossed):
    scenario = chain(loss=loss)
    below_the_key = film(scenario, [action])[1][int(Picture(scenario).rows[0].route.top) :]
    assert bool(where(below_the_key, LOST)[0].size) == crossed


def crowd(count, **hop):
    return load_scenario(strategies.chain(8, [1], strategies.scalar_loop(count=count), **hop))


def inside(frame, box):
    return frame[int(box.top) : int(box.bottom) + 1, int(box.left) : int(box.right) + 1]


def failures_in(pixels):
    return {colour for colour in (LOST, REFUSED, COLLIDED) if where(pixels, colour)[0].size}


@pytest.mark.parametrize(
    ("hop", "colour"), [({"loss": 1}, LOST), ({"capacity": 1}, REFUSED), ({"backoff": 1}, COLLIDED)]
)
def test_each_failure_has_its_own_mark_on_the_route_in_the_key_and_in_the_strip(hop, colour):
    scenario = crowd(20, **hop)
    picture, (_, failed, held) = Picture(scenario), film(scenario, [1, 0])
    places = [row.route._replace(left=200, width=40) for row in picture.rows[:2]]
    places += [Box(0, picture._strip_top + 50, picture.width, 12)]
    assert set().union(*(failures_in(inside(failed, box)) for box in places[:2])) == {colour}
    assert failures_in(inside(failed, places[2])) == {colour}
    assert not any(failures_in(inside(held, box)) for box in places)
    assert colour in failures_in(held[:35, 700:])


def test_a_link_is_shaded_just_while_it_is_bad():
    scenario = crowd(2, loss=0.5, burst=2)
    actions = np.zeros((8, 2))
    bad = record_trace(scenario, Script(actions)).loops["plant-2"].bad[:, 0]
    row, frames = Picture(scenario).rows[1], film(scenario, actions)[:-1]
    assert 0 < bad.sum() < 8
    assert [where(inside(frame, row.route), BAD)[0].size > 0 for frame in frames] == bad.tolist()
    columns = where(inside(frames[-1], row.dvoi), BAD)[1]
    steps = np.bincount(np.rint(columns / row.dvoi.width * 8).astype(int), minlength=8)
    assert_array_equal(steps[:8] > steps.max() / 4, bad)


def test_snapshots_agree_with_the_trace_on_fates_and_bad_links():
    scenario = load_scenario(strategies.radios(20))
    actions = np.random.default_rng(0).integers(2, size=(20, 12))
    trace, env = record_trace(scenario, Script(actions)), SchedulingEnv(scenario)
    env.reset(seed=0)
    camera, loop = Camera(env.simulator, [1]), trace.loops["small-1"]
    arrays = {Fate.LOST: loop.losses, Fate.REFUSED: loop.refusals, Fate.COLLIDED: loop.collisions}
    assert all(array.any() for array in arrays.values())
    for k, action in enumerate(actions):
        assert_array_equal(camera.snapshot(0, None).loops[0].bad, loop.bad[k])
        env.step(action)
        for fate, array in arrays.items():
            assert_array_equal(camera.snapshot(0, None).loops[0].fates == fate, array[k])
    assert camera.snapshot(0, None).collisions == trace.collisions


def test_a_chart_puts_a_value_where_its_limits_say():
    canvas, values = Canvas(200, 140), np.array([-28.0, 65.0])
    chart = Chart(canvas, Box(50, 20, 100, 100), 10, 20, values)
    chart.dots(np.array([12]), values[:1], "#ff0000")
    rows, columns = where(canvas.finished(), "#ff0000")
    assert (chart.low, chart.high) == (-30, 70)
    assert (rows.mean(), columns.mean()) == pytest.approx((118, 70), abs=1)


def test_rendering_changes_neither_the_episode_nor_the_next_frame():
    drawn, plain = SchedulingEnv("congested", render_mode="rgb_array"), SchedulingEnv("congested")
    drawn.reset(seed=2), plain.reset(seed=2)
    for action in np.random.default_rng(0).integers(2, size=(4, 16)):
        assert_array_equal(drawn.render(), drawn.render())
        np.testing.assert_equal(drawn.step(action), plain.step(action))


@pytest.mark.parametrize("earlier_seed", [0, 1])
def test_a_new_episode_forgets_the_last(earlier_seed):
    env = SchedulingEnv(chain([2]), render_mode="rgb_array")
    film(None, [1] * 8, earlier_seed, env)
    assert_array_equal(film(None, [0, 1], 0, env), film(chain([2]), [0, 1]))


def test_a_long_episode_keeps_a_bounded_history():
    env = SchedulingEnv(chain(horizon=1000, count=2), render_mode="rgb_array")
    film(None, [1] * 60, env=env)
    assert len(env._renderer._histories[0]) == Picture(env.scenario).span + 1 < 60


def test_a_sub_environment_looks_like_a_single_one_in_any_tile():
    scenario = chain([2, 1], loss=0.3, count=2)
    envs = SchedulingVectorEnv(130, scenario, render_mode="rgb_array")
    envs.reset(seed=5)
    for _ in range(2):
        envs._frame(1), envs._frame(129)
        envs.step(np.ones((130, 4)))
    for index in (1, 129):
        assert_array_equal(envs._frame(index), film(scenario, [1, 1], 5 + index)[-1])


def test_the_vector_and_pettingzoo_forms_render_the_same_frame():
    envs = SchedulingVectorEnv(2, "fleet", render_mode="rgb_array")
    agents = parallel_env("fleet", render_mode="rgb_array")
    envs.reset(seed=0), agents.reset(seed=1)
    assert_array_equal(envs.render()[1], agents.render())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_an_environment_that_has_rendered_can_be_copied(clone):
    env = SchedulingEnv(render_mode="rgb_array")
    env.reset(seed=0)
    frame = env.render()
    assert_array_equal(clone(env).render(), frame)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "scenario",
    [
        chain(count=1000),
        chain([1] * 100),
        chain([300, 0]),
        chain(horizon=1),
        chain(name=r"$\nonsense{ 漢字 " + "long " * 8 + "$"),
        chain(W=1e-30, V=1e-30),
        crowd(150, backoff=4, loss=0.2, burst=3),
    ],
    ids=["many loops", "many hops", "long delay", "one step", "odd name", "tiny", "many radios"],
)
def test_extreme_scenarios_fit_a_screen(scenario):
    first, second = film(scenario, [1])
    assert second.shape[0] <= 720
    assert second.shape[1] <= 1280
    assert (first != second).any()


@pytest.mark.filterwarnings("error")
def test_a_diverged_loop_is_drawn_and_said_to_be():
    env = SchedulingEnv(chain(A=3, horizon=400), render_mode="rgb_array")
    status = np.s_[:35, :450]
    assert not where(film(None, [0], env=env)[1][status], LOST)[0].size
    for _ in range(399):
        env.step([0])
    red, green, _ = np.moveaxis(env.render()[status].astype(int), -1, 0)
    assert (red - green > 100).any()


def test_human_mode_without_a_display_says_so_once_and_carries_on():
    code = (
        "import gymnasium\n"
        "env = gymnasium.make('dvoi_gym:dvoi/Scalar-v0', render_mode='human')\n"
        "env.reset(); env.step([1, 1]); print(env.render()); env.close()"
    )
    hidden = ("DISPLAY", "WAYLAND_DISPLAY")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    for backend in ("", "TkAgg") if sys.platform == "linux" else ("agg",):
        command, environment["MPLBACKEND"] = [sys.executable, "-c", code], backend
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (0, "None\n"), done.stderr
        assert done.stderr.count("cannot open a window") == 1


@pytest.fixture
def pretend_display(monkeypatch):
    plt.switch_backend("agg")
    plt.close(plt.figure())  # so that pyplot has checked the backend already
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "pretend")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        yield
    plt.close("all")


@pytest.mark.usefixtures("pretend_display")
def test_human_mode_shows_each_step_until_its_window_is_closed():
    env = SchedulingEnv("scalar", render_mode="human")
    env.reset(seed=0)
    env.step([1, 1])
    image = plt.gcf().axes[0].images[0]
    expected = film("scalar", [1])[1]
    assert_array_equal(image.get_array(), expected)

    canvas = plt.gcf().canvas
    canvas.callbacks.process("close_event", CloseEvent("close_event", canvas))
    env.step([1, 1])
    assert_array_equal(image.get_array(), expected)


@pytest.mark.usefixtures("pretend_display")
def test_closing_the_environment_closes_its_window_alone():
    own = plt.figure()
    env = SchedulingEnv("scalar", render_mode="human")
    env.reset(seed=0)
    assert len(plt.get_fignums()) == 2
    env.close()
    assert plt.get_fignums() == [own.number]


def test_remote_estimation_is_drawn_from_its_true_state():
    walk = {"name": "walk", "A": [[1, 0.2], [0, 1]], "G": [0, 1], "W": 1}
    scenario = strategies.chain(6, [1], walk)
    env, actions = SchedulingEnv(scenario, render_mode="rgb_array"), np.ones((6, 1), int)
    trace = record_trace(scenario, Constant(scenario, 1), seed=2).loops["walk"]
    env.reset(seed=2)
    first = env.render()
    for action in actions[:5]:
        env.step(action)
    now = Camera(env.simulator, [0]).snapshot(0, None).loops[0]
    np.testing.assert_allclose([now.state, now.estimate], [trace.states[5], trace.estimates[5, -1]])
    assert (env.render() != first).any()
