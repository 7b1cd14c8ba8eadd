import numpy as np
import pytest
from scipy import stats

import dvoi_gym
from dvoi_gym.scenario import SUITE_1
from dvoi_studies.benchmarking.scores import standing
from tests.studies.benchmarking.samples import field, measured, table


def scored(runs, **baselines):
    return standing("mine", {"a": runs}, [field("a", **baselines)], 0)


def test_the_interval_over_seeds_is_scipys_stratified_bootstrap():
    scores = np.random.default_rng(0).normal([[0.5], [0.9], [1.0], [1.3]], 0.1, (4, 8))
    runs = {
        name: [measured(1 / each) for each in row] for name, row in zip("abcd", scores, strict=True)
    }
    found = standing("mine", runs, [field(name, dvoi=measured(1)) for name in runs], 0)

    def statistic(*strata, axis):
        return stats.trim_mean(np.concatenate(strata, axis), 0.25, axis)

    expected = stats.bootstrap(scores, statistic, method="percentile", random_state=0)
    assert found.score == pytest.approx(stats.trim_mean(scores, 0.25, axis=None))
    assert list(found.scores.values()) == pytest.approx(scores.mean(axis=1))
    assert found.interval == pytest.approx(
        tuple(expected.confidence_interval), abs=0.2 * expected.standard_error
    )
    assert found.covers_seeds


def test_the_mean_weighs_scenarios_alike_and_has_scipys_interval():
    generator = np.random.default_rng(3)
    scores = [generator.normal(mean, 0.1, seeds) for mean, seeds in [(0.5, 6), (1, 9), (2, 20)]]
    runs = {name: [measured(1 / s) for s in row] for name, row in zip("abc", scores, strict=True)}
    found = standing("mine", runs, [field(name, dvoi=measured(1)) for name in runs], 0)

    def statistic(*strata, axis=None):
        return np.mean([each.mean(axis) for each in strata], axis=0)

    expected = stats.bootstrap(scores, statistic, method="percentile", random_state=0)
    assert found.mean_score == pytest.approx(statistic(*scores))
    assert found.mean_interval == pytest.approx(
        tuple(expected.confidence_interval), abs=0.2 * expected.standard_error
    )


@pytest.mark.parametrize(
    ("run", "mean"), [(measured(0.5), 8 / 7), (measured(1e26, diverged=1.0), 6 / 7)]
)
def test_only_the_mean_notices_one_scenario_in_seven(run, mean):
    runs = {name: [measured(1)] for name in "abcdef"} | {"g": [run]}
    found = standing("mine", runs, [field(name, dvoi=measured(1)) for name in runs], 0)
    assert (found.mean_score, found.score) == pytest.approx((mean, 1))


def test_in_the_suite_a_baseline_that_is_only_a_row_is_no_rival():
    fields = [field(dvoi_gym.load_scenario("fleet"), threshold=measured(4), aoi=measured(2))]
    assert standing("mine", {"fleet": [measured(8)]}, fields, 0).score == 0.5


def test_one_seed_has_the_paired_interval_of_its_episodes():
    generator = np.random.default_rng(1)
    rival = generator.gamma(2, 50, 5000)
    own = rival * generator.uniform(1, 1.5, 5000)
    found = scored([measured(own)], dvoi=measured(rival))
    delta_method = 1.96 * stats.sem(rival - found.score * own) / own.mean()
    assert np.diff(found.interval)[0] / 2 == pytest.approx(delta_method, rel=0.15)
    assert not found.covers_seeds
    once = scored([measured([2.0])], dvoi=measured([1.0]))
    assert (once.interval, once.mean_interval) == (None, None)


def test_the_interval_is_seeded_and_ignores_the_order_of_scenarios():
    costs = np.random.default_rng(2).uniform(1, 2, (3, 3, 100))
    runs = {name: list(map(measured, each)) for name, each in zip("abc", costs, strict=True)}
    fields = [field(name, dvoi=measured(1)) for name in runs]
    first = standing("mine", runs, fields, 0).interval
    assert first == standing("mine", runs, fields[::-1], 0).interval
    assert first != standing("mine", runs, fields, 1).interval


def test_one_centralised_seed_makes_all_meet_the_centralised_rival():
    baselines = {"dvoi": measured(8), "optimal": measured(6), "threshold:centralised": measured(3)}
    assert scored([measured(6)], **baselines).score == 1
    assert scored([measured(6), measured(6, information="centralised")], **baselines).score == 0.5
    baselines["threshold:centralised"] = measured(7)
    assert scored([measured(6, information="centralised")], **baselines).score == 1


def test_a_diverged_run_scores_nothing_even_against_a_diverged_rival():
    found = scored([measured(1e26, diverged=0.5)], dvoi=measured(1e27, diverged=1.0))
    assert (found.score, found.interval, found.reliable) == (0, (0, 0), False)


def test_an_unreliable_baseline_counts_only_where_it_is_the_cheapest():
    wild = measured(4, heavy_tailed=True)
    cheapest = scored([measured(8)], dvoi=wild, aoi=measured(5))
    assert (cheapest.score, cheapest.reliable) == (0.5, False)
    assert scored([measured(8)], dvoi=wild, aoi=measured(2)).reliable


def test_a_trimmed_run_still_marks_the_score():
    runs = [measured(1), measured(1), measured(1), measured(1e9, heavy_tailed=True)]
    found = scored(runs, dvoi=measured(1))
    assert (found.score, found.reliable) == (1, False)


def test_costs_of_zero():
    assert scored([measured(0)], always=measured(0)).score == 1
    assert scored([measured(3)], always=measured(0)).score == 0
    with pytest.raises(dvoi_gym.UserError, match="no finite score"):
        scored([measured(0)], always=measured(1))


def test_only_the_unchanged_built_in_scenarios_are_complete():
    def on(scenarios):
        runs = {scenario.name: [measured(2)] for scenario in scenarios}
        baselines = {"threshold": measured(1), "splitting": measured(1)}
        return table({"mine": runs}, [field(each, **baselines) for each in scenarios])

    builtin = [dvoi_gym.load_scenario(name) for name in SUITE_1]
    assert on(builtin).complete
    assert (on(builtin).suite, on(builtin[::-1]).suite, on(builtin[1:]).suite) == (1, 1, None)
    assert on([*builtin, dvoi_gym.load_scenario("backhaul")]).suite is None
    assert "not the standard set" not in repr(on(builtin))
    assert "6 scenarios, not the standard set of suite 1" in repr(on(builtin[1:]))
    edited = on([builtin[0].replace(horizon=5), *builtin[1:]])
    assert not edited.complete
    assert "pendulum is not the built-in one" in repr(edited)
