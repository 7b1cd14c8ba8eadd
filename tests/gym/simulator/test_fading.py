"""Fading: the chain's statistics, and the sender's belief against the true state."""

import numpy as np
import pytest
from scipy import stats

from dvoi_gym import SchedulingVectorEnv
from dvoi_gym.simulator import records
from tests.gym.simulator.test_channel import outcomes
from tests.gym.strategies import chain, scalar_loop

BURSTS = {"loss": 0.3, "burst": 6}
THREE_STATES = {
    "transition": [[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.25, 0, 0.75]],
    "loss": [0.05, 0.4, 0.9],
}


def test_bursts_have_their_share_and_length_from_the_start_and_links_are_independent():
    lost = ~outcomes(np.ones((20, 2)), envs=10_000, **BURSTS)
    for events, chance in [
        (lost[0], 0.3),
        (lost[-1], 0.3),
        (lost[-1].all(axis=1), 0.3**2),
        (~lost[1:][lost[:-1]], 1 / 6),
        (lost[1:][~lost[:-1]], 0.3 / (0.7 * 6)),
    ]:
        assert stats.binomtest(int(events.sum()), events.size, chance).pvalue > 1e-4


def test_the_chain_moves_whatever_is_sent():
    requests = np.random.default_rng(0).integers(2, size=(30, 3))
    always = outcomes(np.ones((30, 3)), envs=50, **THREE_STATES)
    assert (outcomes(requests, envs=50, **THREE_STATES) == always & requests[:, None]).all()


def assert_calibrated(chances, happened):
    """Of the times that a chance is p, the event happens in a share p."""
    chances, tenths = chances.astype(float), np.rint(10 * chances)
    for tenth in np.unique(tenths):
        p, events = chances[tenths == tenth], happened[tenths == tenth]
        assert abs(events.sum() - p.sum()) <= 4 * np.sqrt(np.sum(p * (1 - p))) + 1


@pytest.mark.parametrize("access", [{"capacity": 1}, {"backoff": 3}], ids=["scheduled", "medium"])
@pytest.mark.parametrize("fading", [BURSTS, THREE_STATES], ids=["bursts", "three states"])
def test_the_belief_is_calibrated_and_sharpens_with_what_is_told(fading, access):
    """Requests depend on the belief, and many are refused or collide, which says nothing."""
    errors = []
    for told in ("hidden", "previous", "current"):
        hop = fading | access | {"channel_state": told}
        env = SchedulingVectorEnv(8000, chain(13, [1], scalar_loop(count=3), **hop))
        layout, simulator, rng = env.layout, env.simulator, np.random.default_rng(0)
        observations, _ = env.reset(seed=0)
        for _ in range(12):
            keen = rng.random((8000, 3)) > 0.8 * layout.loss_of(observations)
            observations = env.step(keen)[0]

        rows = simulator.model.links["fading"] + records.CHANNEL_STATE
        states = simulator.by_episode(simulator.state.vectors[:, rows])
        beliefs = observations[:, [link.belief for link in layout.fading]]
        truth = states[..., None] == np.arange(beliefs.shape[2])
        for state in range(beliefs.shape[2]):
            assert_calibrated(beliefs[..., state], truth[..., state])
        errors.append(np.square(beliefs - truth).sum(axis=2).mean())

        env.step(np.eye(3)[np.zeros(8000, int)])  # alone, so it is admitted
        lost = simulator.per_link(records.DELIVERED)[:, 0] == 0
        assert_calibrated(layout.loss_of(observations)[:, 0], lost)

    # The stationary distribution is calibrated too, but knows nothing.
    blind = 1 - np.square(truth.mean(axis=(0, 1))).sum()
    assert 0.97 * blind > errors[0] > errors[1] > errors[2] == 0
