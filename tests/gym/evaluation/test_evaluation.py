import dataclasses
import multiprocessing
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from dvoi_gym import Scheduler, SchedulingEnv, UserError, compare, evaluate, floor, load_scenario
from tests.gym.policies import Constant, GainAbovePrice
from tests.gym.strategies import builtin, chain, mixed, scalar_loop

SCENARIO = mixed(6)
MANY = 11_000
"""Enough episodes for several batches."""


class EveryThirdStep:
    """Counts the steps in its state, as a recurrent policy would."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        count = np.where(episode_start, 0, 100 if state is None else state + 1)
        return np.repeat(count[..., None] % 3 == 0, 7, axis=-1), count


class Coin(Scheduler):
    thread_safe = True

    def __init__(self, scenario, seed=0):
        super().__init__(scenario)
        self.rng = np.random.default_rng(seed)

    def reseeded(self, seed):
        return Coin(self.scenario, seed)

    def decide(self, observations):
        return self.rng.random((len(observations), len(self.scenario.links))) < 0.5


def answering(answer):
    return SimpleNamespace(predict=lambda observation, **_: answer(len(observation)))


def plain_loop(scenario, policy, episodes, seed, **options):
    """Each episode's summed info, from the single environment."""
    env, sums = SchedulingEnv(scenario, **options), []
    for episode in range(episodes):
        observation, _ = env.reset(seed=None if episode else seed)
        state, infos, ended = None, [], False
        while not ended:
            action, state = policy.predict(
                observation, state=state, episode_start=np.array(not infos), deterministic=True
            )
            observation, reward, ended, _, info = env.step(action)
            infos.append(info | {"excess": -reward, "action": action})
        sums.append({key: np.sum([info[key] for info in infos], axis=0) for key in infos[0]})
    return {key: np.array([each[key] for each in sums]) for key in sums[0]}


def half_width(sample):
    return stats.t.ppf(0.975, len(sample) - 1) * stats.sem(sample)


@pytest.mark.parametrize(
    "policy", [GainAbovePrice(SCENARIO), EveryThirdStep()], ids=["dvoi", "state"]
)
def test_every_figure_equals_a_plain_loop_over_the_single_environment(policy):
    result = evaluate(SCENARIO, policy, episodes=25, seed=7, keep_episodes=True)
    sums = plain_loop(SCENARIO, policy, 25, seed=7)
    total = sums["lqg_cost"] + sums["communication_cost"]
    expected = {
        "episodes": 25,
        "seed": 7,
        "floor": floor(SCENARIO),
        "total_cost": total.mean(),
        "total_ci95": half_width(total),
        "excess_cost": sums["excess"].mean(),
        "excess_ci95": half_width(sums["excess"]),
        "lqg_cost": sums["lqg_cost"].mean(),
        "staleness_cost": sums["staleness_cost"].mean(),
        "communication_cost": sums["communication_cost"].mean(),
        "transmissions": sums["transmissions"].mean(axis=0),
        "transmissions_ci95": half_width(sums["transmissions"]),
        "link_transmissions": sums["action"].mean(axis=0),
        "diverged": 0,
        "episode_excess_costs": sums["excess"],
        "episode_total_costs": total,
    }
    for name, value in expected.items():
        assert_allclose(getattr(result, name), value, rtol=1e-11, err_msg=name)
    assert sum(result.loop_excess_costs) == pytest.approx(result.excess_cost)
    assert result.information == getattr(policy, "information", "centralised")
    assert result.difference is result.difference_ci95 is None


def test_each_loop_is_charged_its_own_requests():
    quiet = [scalar_loop(name, A=0) for name in "ab"]  # nothing to gain, so no staleness
    scenario = chain(10, [1, 1], *quiet)
    scenario["hop"][0]["price"], scenario["hop"][1]["price"] = 2, 30
    assert evaluate(scenario, Constant(scenario, [1, 0, 1, 1]), 3).loop_excess_costs == (20, 320)


def test_batches_join_into_one_run_of_episodes():
    scenario = builtin("scalar", horizon=4)
    policy = GainAbovePrice(scenario)
    result = evaluate(scenario, policy, 2701, seed=1, keep_episodes=True)
    excess = plain_loop(scenario, policy, 2701, seed=1)["excess"]
    assert_allclose(result.episode_excess_costs, excess, rtol=1e-12)
    assert (result.excess_cost, result.excess_ci95) == pytest.approx(
        (excess.mean(), half_width(excess))
    )


def test_a_memory_of_one_size_fits_every_batch():
    class EveryOtherStep:
        count = None

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            if self.count is None:
                self.count = np.zeros((len(observation), 2), int)
            self.count[episode_start] = 0
            self.count += 1
            return self.count % 2 == 1, None

    scenario = builtin("scalar", horizon=4)
    odd, even = (evaluate(scenario, EveryOtherStep(), n, keep_episodes=True) for n in (3001, 3002))
    assert (odd.episodes, odd.transmissions, odd.caveats) == (3001, (2, 2), ())
    assert_array_equal(odd.episode_excess_costs, even.episode_excess_costs[:-1])


def test_neighbouring_seeds_share_no_episode():
    costs = [
        evaluate(SCENARIO, Constant(SCENARIO, 1), 500, seed, keep_episodes=True).episode_total_costs
        for seed in (0, 1, 2)
    ]
    assert len(np.unique(costs)) == 1500


def test_compare_pairs_the_policies_episode_by_episode():
    policies = {
        "coin": Coin(SCENARIO),
        "dvoi": GainAbovePrice(SCENARIO),
        "all": Constant(SCENARIO, 1),
    }
    results = compare(SCENARIO, policies, 3000, seed=2, reference="dvoi", keep_episodes=True)
    assert list(results) == list(policies)
    for name in ("coin", "all"):
        result = results[name]
        test = stats.ttest_rel(result.episode_excess_costs, results["dvoi"].episode_excess_costs)
        ends = (
            result.difference - result.difference_ci95,
            result.difference + result.difference_ci95,
        )
        assert_allclose(ends, test.confidence_interval(0.95), rtol=1e-9)
        alone = evaluate(SCENARIO, policies[name], 3000, seed=2)
        assert dataclasses.replace(result, difference=None, difference_ci95=None) == alone
        assert alone.episode_excess_costs is None
    assert results["dvoi"].difference == results["dvoi"].difference_ci95 == 0


@pytest.mark.parametrize("make", [GainAbovePrice, Coin, lambda _: EveryThirdStep()])
def test_any_number_of_workers_gives_the_same_numbers(make):
    first, *others = (
        evaluate(SCENARIO, make(SCENARIO), MANY, workers=workers, keep_episodes=True)
        for workers in (1, 2, 5, None)
    )
    for other in others:
        assert other == first
        assert_array_equal(other.episode_total_costs, first.episode_total_costs)


def test_a_policy_that_is_not_thread_safe_stays_on_the_callers_thread():
    threads = set()

    def answer(size):
        threads.add(threading.current_thread())
        return np.ones((size, 7)), None

    compare(SCENARIO, {"safe": Constant(SCENARIO, 1), "unsafe": answering(answer)}, MANY)
    assert threads == {threading.current_thread()}


def test_a_policys_error_reaches_the_caller_and_leaves_no_thread():
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        evaluate(SCENARIO, answering(lambda size: size / 0), MANY, workers=2)
    assert set(threading.enumerate()) == before


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_forking_after_a_threaded_evaluation_is_safe():
    def run():
        return evaluate(SCENARIO, GainAbovePrice(SCENARIO), MANY, workers=2)

    before = set(threading.enumerate())
    expected = run()
    assert set(threading.enumerate()) == before
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(run()))
    child.start()
    try:
        assert receiver.poll(timeout=60)
        assert receiver.recv() == expected
    finally:
        child.kill()
        child.join()


@pytest.mark.parametrize("action_type", ["multibinary", "multidiscrete", "discrete"])
def test_stable_baselines_models_of_every_action_type(action_type):
    sb3 = pytest.importorskip("stable_baselines3")
    env = SchedulingEnv(SCENARIO, action_type=action_type)
    model = sb3.PPO("MlpPolicy", env, seed=0, device="cpu")
    result = evaluate(SCENARIO, model, episodes=6, keep_episodes=True)
    sums = plain_loop(SCENARIO, model, 6, seed=0, action_type=action_type)
    assert_allclose(result.episode_excess_costs, sums["excess"])
    assert 0 < sum(result.transmissions) < 6 * 7
    assert result.information == "centralised"


def test_the_share_of_diverged_episodes():
    scenario = chain(21, [1], scalar_loop(A=4))
    policy = Constant(scenario, 0)
    share = np.mean(plain_loop(scenario, policy, 60, seed=0)["diverged"] > 0)
    assert 0 < share < 1
    assert evaluate(scenario, policy, 60).diverged == pytest.approx(share)


def test_a_heavy_tail_is_flagged():
    """A² · loss > 1, so the mean rests on rare, long runs of losses."""
    for A, heavy in [(3, True), (0.9, False)]:
        scenario = chain(60, [1], scalar_loop(A=A), loss=0.5)
        assert evaluate(scenario, Constant(scenario, 1), 1000).heavy_tailed is heavy


def test_one_episode_has_a_cost_but_no_interval():
    policy = Constant(SCENARIO, 1)
    result = evaluate(SCENARIO, policy, episodes=1)
    assert result.excess_cost == pytest.approx(plain_loop(SCENARIO, policy, 1, 0)["excess"][0])
    assert np.isnan(result.excess_ci95)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"episodes": 0}, "episodes"),
        ({"episodes": 2.5}, "episodes"),
        ({"episodes": True}, "episodes"),
        ({"seed": -1}, "seed"),
        ({"seed": None}, "seed"),
        ({"workers": 0}, "workers"),
        ({"reference": "other"}, "reference.*'mine'"),
        ({"scenario": "pendulun"}, "pendulun"),
        ({"policies": {}}, "policies"),
        ({"policies": [Constant(SCENARIO, 1)]}, "policies"),
        ({"policies": {"name": "dvoi"}}, "dvoi_baselines.make"),
        pytest.param({"policies": {"class": Constant}}, "Constant", id="a class"),
        ({"policies": {"misfit": GainAbovePrice("scalar")}}, "shape"),
        ({"policies": {"no state": answering(lambda size: np.ones((size, 7)))}}, "pair"),
        ({"policies": {"no batch": answering(lambda size: (np.ones(7), None))}}, "shape"),
        ({"policies": {"odds": answering(lambda size: (np.full((size, 7), 0.5), None))}}, "0.5"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    good = {"scenario": SCENARIO, "policies": {"mine": Constant(SCENARIO, 1)}, "episodes": 2}
    with pytest.raises(UserError, match=cause):
        compare(**good | arguments)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s: s.replace(horizon=50), "horizon is 100, against 50"),
        (lambda s: s.replace(loops=[s.loops[0].replace(W=4)]), "plant, noise or weights"),
        (lambda s: s.replace(loops=[s.loops[0].replace(route=["downlink", "uplink"])]), "route"),
    ],
)
def test_a_scheduler_is_refused_where_it_would_misread_the_observation(change, cause):
    scalar = load_scenario("scalar")
    with pytest.raises(UserError, match=cause):
        evaluate(change(scalar), GainAbovePrice(scalar), episodes=2)


def test_a_scheduler_runs_at_other_prices():
    scalar = load_scenario("scalar")
    policy = GainAbovePrice(scalar)
    free = evaluate(scalar.with_prices([0, 0]), policy, episodes=20)
    assert free.excess_cost == evaluate(scalar, policy, episodes=20).staleness_cost


@pytest.mark.parametrize(("loss", "outgrown"), [(0.69, False), (0.70, True)])
def test_a_loop_that_outgrows_its_losses_is_flagged_without_an_outlier(loss, outgrown):
    scalar = load_scenario("scalar")  # 1 / 1.2² = 0.694
    lossy = scalar.replace(hops=[scalar.hops[0].replace(loss=loss)])
    assert evaluate(lossy, Constant(lossy, 1), episodes=10).heavy_tailed is outgrown


def test_blas_keeps_to_one_thread_during_an_evaluation_only():
    def threads():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if "numpy" in pool["filepath"]}

    seen = []

    def note_threads(size):
        seen.append(threads())
        return np.ones((size, 2)), None

    with threadpoolctl.threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("this NumPy brings no threaded BLAS")
        evaluate(load_scenario("scalar").replace(horizon=2), answering(note_threads), episodes=1)
        assert seen == [{1}, {1}]
        assert threads() == {2}
