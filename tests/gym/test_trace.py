import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from dvoi_gym import SchedulingEnv, UserError, design, evaluate, load_scenario
from dvoi_gym.plots import traces
from dvoi_gym.trace import record_trace
from tests.gym import literal
from tests.gym.draws import luck_of
from tests.gym.policies import Constant, GainAbovePrice
from tests.gym.strategies import builtin, chain, mixed, scalar_loop, scenarios, seeds


class Replay:
    """Seeded random requests, kept in `actions`."""

    def __init__(self, scenario, seed):
        loaded, rng = load_scenario(scenario), np.random.default_rng(seed)
        self.actions = rng.random((loaded.horizon, len(loaded.links))) < 0.6

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        k = state or 0
        return self.actions[k][None], k + 1


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-7, atol=1e-6)


def expected_fates(episode, action, outcome):
    """Of the step just taken."""
    admitted, collided = np.array(outcome.admitted), np.array(outcome.collided)
    states = [link.fading.state[episode.k - 1] if link.fading else 0 for link in episode.links]
    hops = [link.hop for link in episode.links]
    return {
        "losses": admitted & ~np.array(outcome.got_through),
        "refusals": action & ~admitted & ~collided,
        "collisions": collided,
        "channel_states": states,
        "bad": [
            hop.fades and hop.losses[state] > hop.stationary @ hop.losses + 1e-9
            for hop, state in zip(hops, states, strict=True)
        ],
    }


@given(scenarios() | scenarios(channels=True), seeds)
def test_every_array_agrees_with_the_literal_simulator(scenario, seed):
    policy, network = Replay(scenario, seed), literal.Network(scenario)
    traces = list(record_trace(scenario, policy, seed).loops.values())
    episode = literal.Episode(network, luck_of(network, seed))
    for k, action in enumerate(policy.actions):
        before = [(loop.x, list(loop.nodes)) for loop in episode.loops]
        close(np.concatenate([t.dvoi[k] for t in traces]), [link.dvoi() for link in episode.links])
        outcome = episode.step(action)
        assert_array_equal(np.concatenate([t.requests[k] for t in traces]), action)
        assert_array_equal(np.concatenate([t.deliveries[k] for t in traces]), outcome.got_through)
        for name, expected in expected_fates(episode, action, outcome).items():
            assert_array_equal(
                np.concatenate([getattr(t, name)[k] for t in traces]), expected, name
            )
        close(sum(t.lqg_cost[k] for t in traces), outcome.lqg_cost)
        close(sum(t.staleness_cost[k] for t in traces), outcome.staleness_cost)
        close(sum(t.communication_cost[k] for t in traces), outcome.communication_cost)
        for trace, loop, (x, nodes) in zip(traces, episode.loops, before, strict=True):
            if loop.route[-1].delay == 0 and trace.deliveries[k, -1]:
                nodes[-1] = nodes[-2]
            close(trace.states[k : k + 2], [x, loop.x])
            close(trace.inputs[k], loop.u[k])
            close(trace.kalman_estimates[k], loop.filtered[k])
            close(trace.estimates[k], [node.value for node in nodes])
            assert trace.aoi[k].tolist() == [k - node.measured for node in nodes]


@pytest.mark.parametrize(
    ("losses", "bad_states"), [([0.1, 0.2, 0.9], [2]), ([0.8, 0, 0.7], [0, 2]), ([0.7] * 3, [])]
)
def test_a_link_is_bad_in_the_states_that_lose_more_than_the_mean(losses, bad_states):
    scenario = chain(40, [1], transition=np.full((3, 3), 1 / 3), loss=losses)
    (trace,) = record_trace(scenario, Constant(scenario, 0)).loops.values()
    assert set(trace.channel_states.flat) == {0, 1, 2}
    assert_array_equal(trace.bad, np.isin(trace.channel_states, bad_states))


@pytest.fixture(scope="module")
def mixed_trace():
    return record_trace(mixed(40), Replay(mixed(40), 1), seed=5)


def test_inputs_and_costs_follow_from_the_states_and_estimates(mixed_trace):
    scenario = mixed_trace.scenario
    for loop, gains in zip(scenario.loops, design(scenario), strict=True):
        trace = mixed_trace.loops[loop.name]
        x, u, used = trace.states, trace.inputs, trace.estimates[:, -1]
        close(u, -np.einsum("kij,kj->ki", gains.L, used))
        lqg = np.sum(x[:-1] @ loop.Q * x[:-1], axis=1) + np.sum(u @ loop.R * u, axis=1)
        lqg[-1] += x[-1] @ loop.Qf @ x[-1]
        close(trace.lqg_cost, lqg)
        e = trace.kalman_estimates - used
        close(trace.staleness_cost, np.einsum("ki,kij,kj->k", e, gains.Gamma, e))


def test_ages_follow_from_the_deliveries(mixed_trace):
    for trace in mixed_trace.loops.values():
        steps = np.arange(len(trace.aoi))
        newest = steps
        for link, hop in enumerate(trace.route):
            sent, received = np.flatnonzero(trace.deliveries[:, link]), np.full(len(steps), -1)
            for k in sent:
                received[k + hop.delay :] = newest[k]
            assert_array_equal(trace.aoi[:, link + 1], steps - received)
            assert_array_equal(trace.relative_aoi[:, link], newest - received)
            newest = received


def test_it_is_the_episode_of_the_environment_and_of_evaluate():
    policy, env = GainAbovePrice("fleet"), SchedulingEnv("fleet", reward="total")
    trace = record_trace("fleet", policy, seed=7, loops="cart")
    observation, _ = env.reset(seed=7)
    total = 0
    for _ in range(200):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        total -= reward
    result = evaluate("fleet", policy, episodes=1, seed=7)
    assert trace.total_cost == pytest.approx(total)
    assert trace.excess_cost == pytest.approx(result.excess_cost)
    assert trace.transmissions == result.transmissions
    close(trace.loops["cart"].states, record_trace("fleet", policy, 7).loops["cart"].states)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("critical-2", ["critical-2"]),
        (["critical", "stable-1", "critical-1"], ["critical-1", "critical-2", "stable-1"]),
    ],
)
def test_loops_are_picked_by_name(names, expected):
    scenario = builtin("congested", horizon=3)
    assert list(record_trace(scenario, Constant(scenario, 1), loops=names).loops) == expected


def test_an_accent_matches_however_it_was_typed():
    scenario = chain(3, [1], scalar_loop("café"))
    assert list(record_trace(scenario, Constant(scenario, 1), loops="cafe\u0301").loops) == ["café"]


def test_an_unknown_loop_gets_the_nearest_name():
    with pytest.raises(UserError, match="no loop 'reaktor'; did you mean 'reactor'"):
        record_trace("fleet", Constant("fleet", 1), loops=["reaktor"])


def test_a_diverged_loop_shows_no_clipped_state():
    scenario = chain(300, [1], scalar_loop("wild", A=2), scalar_loop("calm", A=0.5))
    trace = record_trace(scenario, Constant(scenario, 0))
    wild, calm = trace.loops.values()
    assert trace.diverged
    assert 30 < wild.diverged.argmax() < 60  # 4^k reaches 1e25 near k = 41
    assert_array_equal(np.isnan(wild.states[:-1, 0]), wild.diverged)
    assert np.isfinite(calm.states).all()


def test_a_trace_too_large_is_refused_before_it_runs():
    scenario = chain(100_000, [1], scalar_loop(count=500))
    with pytest.raises(UserError, match="Pick fewer loops"):
        record_trace(scenario, Constant(scenario, 1))


def test_a_state_beyond_the_simulators_range_is_not_shown_but_its_error_still_counts():
    scenario = chain(300, [1], {"name": "doubling", "A": 2, "W": 1})
    trace = record_trace(scenario, Constant(scenario, 1)).loops["doubling"]
    shown = trace.states[np.isfinite(trace.states)]
    assert 190 < len(shown) < 210
    assert_allclose(shown[-1] / shown[-2], 2)
    assert not trace.diverged.any()
    assert trace.lqg_cost[210:].mean() == pytest.approx(1, abs=0.5)
    with pytest.raises(UserError, match="'doubling' is remote estimation"):
        traces.inputs({"always": record_trace(scenario, Constant(scenario, 1))})
