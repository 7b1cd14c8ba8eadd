"""Run a policy through one batch of episodes."""

from collections.abc import Iterator

import numpy as np
from gymnasium.spaces import Discrete

from dvoi_gym.envs.actions import requests_of
from dvoi_gym.evaluation.policy import Policy, Scheduler
from dvoi_gym.simulator import Outputs, Simulator
from dvoi_gym.simulator.seeding import episode_keys
from dvoi_gym.support.errors import UserError


def rollout(simulator: Simulator, policy: Policy, seed: int, first: int = 0) -> Iterator[Outputs]:
    """Run the seed's episodes `first` onwards, yielding after the start and after every step."""
    if isinstance(policy, type):
        raise UserError(f"a policy is an instance, not a class: pass {policy.__name__}(scenario)")
    if not callable(getattr(policy, "predict", None)):
        raise UserError(
            f"a policy needs a predict(observation, ...) method, and {policy!r:.60} has none. "
            "For a baseline, pass dvoi_baselines.make(name, scenario)."
        )
    size, scenario = simulator.size, simulator.scenario
    keys = episode_keys(seed, np.arange(first, first + size))
    if isinstance(policy, Scheduler):
        _check_fit(policy, simulator)
        policy = policy.reseeded(int(keys[0]))
    simulator.queue(keys)
    out = simulator.observe()
    yield out

    discrete = isinstance(getattr(policy, "action_space", None), Discrete)
    shape, state = (size, len(scenario.links)), None
    starting, continuing = np.ones(size, np.bool_), np.zeros(size, np.bool_)
    for k in range(scenario.horizon):
        answer = policy.predict(
            out.observation,
            state=state,
            episode_start=continuing if k else starting,
            deterministic=True,
        )
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise UserError("a policy's predict must return the pair (action, state)")
        action, state = answer
        out = simulator.step(requests_of(action, shape, discrete))
        yield out


def _check_fit(scheduler: Scheduler, simulator: Simulator) -> None:
    """A scheduler would silently misread the observations of other plants. Prices may differ."""
    made_for, run_on = scheduler.layout, simulator.layout
    if made_for is not run_on and (difference := made_for.difference(run_on)):
        raise UserError(
            f"this scheduler was made for scenario {made_for.scenario.name!r} and cannot read "
            f"{run_on.scenario.name!r}: {difference}. Make or load it for that scenario."
        )
