import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

from dvoi_gym import Scheduler, evaluate, load_scenario

ONE_STEP = load_scenario("scalar").replace(horizon=1)


def threads():
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if "numpy" in pool["filepath"]}


class Waiting(Scheduler):
    def __init__(self):
        super().__init__(ONE_STEP)
        self.entered, self.released = threading.Event(), threading.Event()

    def decide(self, observations):
        self.entered.set()
        assert self.released.wait(120)
        return np.ones((len(observations), 2))


def in_a_thread_that_ends(function, *arguments):
    """threadpoolctl lets only one living thread change the setting."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.fixture
def two_threads():
    limits = in_a_thread_that_ends(threadpoolctl.threadpool_limits, 2, "blas")
    yield
    in_a_thread_that_ends(limits.restore_original_limits)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_the_users_setting_comes_back_after_overlapping_evaluations(order, two_threads):
    if threads() != {2}:
        pytest.skip("this NumPy brings no threaded BLAS")
    policies, runs = (Waiting(), Waiting()), []
    with ThreadPoolExecutor(2) as pool:
        for policy in policies:
            runs.append(pool.submit(evaluate, ONE_STEP, policy, episodes=1))
            assert policy.entered.wait(120)
        for index in order:
            policies[index].released.set()
            runs[index].result()
    assert threads() == {2}
