"""Late and lost acknowledgements: what a sender expects is right, and knows no more than it may."""

import numpy as np
import pytest

from dvoi_gym import ScenarioError, design, evaluate, floor, load_scenario, record_trace
from dvoi_gym.evaluation.rollout import rollout
from dvoi_gym.simulator import Simulator, records
from dvoi_gym.simulator.seeding import episode_keys
from tests.gym import literal
from tests.gym.draws import luck_of
from tests.gym.policies import Constant, GainAbovePrice
from tests.gym.strategies import builtin, chain, scalar_loop


def true_gains(simulator, k):
    """As [episode, link], from the mismatches that no scheduler sees."""
    vectors, gains = simulator.by_episode(simulator.state.vectors), []
    for link, record in zip(simulator.scenario.links, simulator.model.links, strict=True):
        loop = simulator.model.loops[link.loop]
        first = loop["cascade"] + record["stage"] * (loop["states"] + 1)
        G = design(simulator.scenario)[link.loop].gain_root(link.delay_to_controller)[k]
        gains.append(np.square(vectors[:, first : first + loop["states"]] @ G.T).sum(axis=1))
    return np.transpose(gains)


def test_the_shown_gain_is_the_mean_of_the_true_one_whatever_the_sender_then_does():
    scenario = load_scenario("backhaul").replace(horizon=25)
    simulator = Simulator(scenario, 3000)
    errors, sizes = np.zeros((2, 2, 3000, len(scenario.links)))
    for k, out in enumerate(rollout(simulator, GainAbovePrice(scenario), 0)):
        shown, true = simulator.layout.gain_of(out.observation), true_gains(simulator, k)
        holds_or_sends = np.array([out.dvoi >= 0, out.dvoi < 0])
        errors += (true - shown) * holds_or_sends
        sizes += np.abs(true - shown) * holds_or_sends
    noise = errors.std(axis=1) / np.sqrt(3000)
    assert (np.abs(errors.mean(axis=1)) < 4 * noise).all()
    assert (noise < 0.05 * sizes.mean(axis=1)).all()


@pytest.mark.parametrize("medium", [{}, {"backoff": 4}])
@pytest.mark.parametrize("link", [0, 1], ids=["sensor", "relay"])
@pytest.mark.parametrize(("keys", "told_at"), [({"ack_delay": 4}, 9), ({"ack_loss": 1}, None)])
def test_no_readable_column_knows_a_fate_before_it_is_told(keys, told_at, link, medium):
    plain = chain(14, [2, 3], loss=0.1, burst=2, **keys, **medium)
    simulator, seen = Simulator(load_scenario(plain), 2), []
    simulator.queue(episode_keys(0, [0, 0]))
    out = simulator.observe()
    for k in range(14):
        seen.append(out.observation[:, simulator.layout.readable_columns(link)])
        if k == 5:  # this packet gets through in one episode, and is lost in its twin
            row = simulator.model.links["fading"][link] + records.TRUE_LOSS
            simulator.state.vectors[0, row] = [0, 1]
        out = simulator.step(np.full((2, 2), [k != 6, k % 2 == 1]))
        if k == 5:
            assert (true_gains(simulator, 6)[0] != true_gains(simulator, 6)[1])[link]
    assert next((k for k, (one, twin) in enumerate(seen) if (one != twin).any()), None) == told_at


def test_a_trace_has_the_true_gain_beside_the_expected_one():
    plain = builtin("backhaul", horizon=10)
    trace = record_trace(plain, Constant(plain, True), seed=2)
    network = literal.Network(plain)
    episode = literal.Episode(network, luck_of(network, 2))
    shown, true = (
        np.hstack([getattr(loop, name) for loop in trace.loops.values()])
        for name in ("gains", "true_gains")
    )
    for k in range(10):
        assert shown[k] == pytest.approx([link.gain() for link in episode.links], abs=1e-9)
        assert true[k] == pytest.approx([link.gain_of(link.mismatch()) for link in episode.links])
        episode.step([True] * 8)
    assert not np.allclose(shown, true)


@pytest.mark.filterwarnings("error")
def test_a_runaway_sender_shows_finite_columns():
    plain = chain(400, [3], scalar_loop(A=10), loss=0.5, burst=2, ack_delay=128, ack_loss=1)
    for bit in (False, True):
        steps = rollout(Simulator(load_scenario(plain), 1), Constant(plain, bit), 0)
        last = list(steps)[-10]
        assert np.isfinite(last.observation).all()
        assert last.dvoi[0, 0] == -1e25


class AboveTwo(GainAbovePrice):
    """The gain, on the radio times its chance of delivery. The two largest get its slots."""

    def decide(self, observations):
        scores = self.layout.gain_of(observations) * self.layout.fading_delivery_of(observations)
        radio = scores[:, ::2]
        radio[radio < np.sort(radio)[:, -2:-1]] = 0
        return scores > 2


def test_backhaul_against_an_independent_simulation():
    assert floor("backhaul") == pytest.approx(756.4028, abs=1e-4)
    result = evaluate("backhaul", AboveTwo("backhaul"), 4000, seed=0)
    assert abs(result.excess_cost - 3997) < 3 * np.hypot(8, result.excess_ci95 / 1.96)
    assert result.transmissions == pytest.approx([150.9, 129.7], rel=0.005)


@pytest.mark.parametrize(
    ("hop", "loop", "message"),
    [
        ({"ack_delay": 0}, {}, "ack_delay: must be at least 1"),
        ({"ack_delay": 129}, {}, "at most 128.*for never, set ack_loss = 1"),
        ({"ack_delay": 1.5}, {}, "whole number"),
        ({"ack_loss": 10}, {}, "ack_loss: must be from 0 to 1"),
        ({"ack_loss": 0.1}, {"inputs": "estimated"}, "inputs: .* hop 'hop0'.* betray"),
        (
            {"ack_delay": 2},
            {"A": np.eye(65) / 2, "B": np.ones(65), "C": np.ones(65)},
            "65 states, over the limit of 64",
        ),
    ],
)
def test_what_is_refused(hop, loop, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario(chain(5, [2], scalar_loop(**loop), **hop))
