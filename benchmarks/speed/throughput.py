"""Steps per second beside CartPole-v1, and the speed of `evaluate`."""

import multiprocessing
import threading
from collections.abc import Callable, Iterator

import gymnasium
import numba
import numpy as np

import dvoi_baselines
import dvoi_gym
from benchmarks.speed import measure
from benchmarks.speed.measure import Row
from dvoi_gym.simulator.batch import TILE_WIDTH
from dvoi_gym.simulator.kernel.lanes import Lanes
from dvoi_gym.simulator.kernel.noise import fill_normal

PENDULUM, CARTPOLE = "dvoi/Pendulum-v0", "CartPole-v1"
SINGLE_STEPS = 10_000
VECTOR_STEPS = 1005  # five episodes, each with the step that resets it
EPISODES, HORIZON = 10_000, 200
DRAWS_PER_STEP = 6


def rows() -> Iterator[Row]:
    with measure.one_core():
        yield from cartpole_rows()
        yield _noise_limit()
        yield from _evaluate_on_one_core()
    yield from _evaluate_on_two_cores()


def cartpole_rows() -> Iterator[Row]:
    yield _against_cartpole(
        "gymnasium.make", single_run(PENDULUM), single_run(CARTPOLE), SINGLE_STEPS, 1
    )
    for size, must in ((64, 3), (1024, 1.1)):
        runs = vector_run(PENDULUM, size), vector_run(CARTPOLE, size)
        yield _against_cartpole(f"make_vec, {size}", *runs, size * VECTOR_STEPS, must)


def _random_actions(env: gymnasium.Env | gymnasium.vector.VectorEnv, count: int) -> list:
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(count)]


def single_run(env_id: str) -> Callable[[], None]:
    env = gymnasium.make(env_id)
    actions = _random_actions(env, SINGLE_STEPS)
    env.reset(seed=0)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def vector_run(env_id: str, size: int) -> Callable[[], None]:
    envs = gymnasium.make_vec(env_id, size, vectorization_mode="vector_entry_point")
    actions = _random_actions(envs, VECTOR_STEPS)
    envs.reset(seed=0)

    def run() -> None:
        for action in actions:
            envs.step(action)

    return run


def _against_cartpole(
    name: str, ours: Callable[[], None], cartpole: Callable[[], None], steps: int, must: float
) -> Row:
    our_time, their_time = measure.median_cpu_seconds(ours, cartpole)
    detail = f"{steps / our_time / 1e6:.3g} M against {steps / their_time / 1e6:.3g} M steps/s"
    return measure.at_least(f"{name}: against CartPole", their_time / our_time, must, detail)


@numba.njit
def _draw(out: np.ndarray, keys: np.ndarray, tiles: int) -> None:
    for k in range(tiles):
        fill_normal(out, keys, k, 0, Lanes(np.uint64(0), np.uint64(len(keys))))


def _noise_limit() -> Row:
    steps = 1024 * VECTOR_STEPS
    out, keys = np.empty((DRAWS_PER_STEP, TILE_WIDTH)), np.arange(TILE_WIDTH, dtype=np.uint64)
    generator, buffer = np.random.default_rng(0), np.empty(DRAWS_PER_STEP * 1024)
    ours, numpy, cartpole = measure.median_cpu_seconds(
        lambda: _draw(out, keys, steps // TILE_WIDTH),
        lambda: [generator.standard_normal(out=buffer) for _ in range(VECTOR_STEPS)],
        vector_run(CARTPOLE, 1024),
    )
    detail = f"{steps / ours / 1e6:.3g} M steps/s; NumPy's generator: {cartpole / numpy:.2f}x"
    return Row("the noise alone, 1024: against CartPole", f"{cartpole / ours:.2f}x", detail=detail)


def _evaluate(episodes: int = EPISODES, workers: int = 1) -> dvoi_gym.Result:
    policy = dvoi_baselines.make("dvoi", "pendulum")
    return dvoi_gym.evaluate("pendulum", policy, episodes, workers=workers)


def _evaluate_on_one_core() -> Iterator[Row]:
    evaluating, stepping = measure.median_cpu_seconds(_evaluate, vector_run(PENDULUM, 1024))
    speed, raw_speed = EPISODES * HORIZON / evaluating, 1024 * VECTOR_STEPS / stepping
    detail = f"{EPISODES:,} episodes in {evaluating:.3f} s"
    yield measure.at_least("evaluate: against make_vec, 1024", speed / raw_speed, 0.5, detail)

    few = measure.peak_bytes(lambda: _evaluate(5 * EPISODES))
    many = measure.peak_bytes(lambda: _evaluate(50 * EPISODES))
    detail = f"{many / 1e6:.1f} MB"
    yield measure.at_most("evaluate: memory for 10x the episodes", many / few, 1.5, detail)


def _evaluate_on_two_cores() -> Iterator[Row]:
    # Two processes share nothing, so they show what the machine's second core is worth just now.
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        one, two, apart = measure.median_seconds(
            _evaluate,
            lambda: _evaluate(workers=2),
            lambda: pool.map(_evaluate, [EPISODES // 2] * 2, chunksize=1),
            rounds=75,
        )
    detail = f"two separate processes: {one / apart:.2f}x"
    yield measure.at_least("evaluate: two cores against one", one / two, 1.6, detail)
    result = _evaluate(workers=2)
    yield measure.true("evaluate: same numbers on two cores", result == _evaluate())
    if "fork" in multiprocessing.get_all_start_methods():
        alone = threading.active_count() == 1
        with multiprocessing.get_context("fork").Pool(1) as pool:
            forked = pool.apply_async(_evaluate, (EPISODES, 2)).get(timeout=60)
        yield measure.true("evaluate: safe to fork afterwards", alone and forked == result)
