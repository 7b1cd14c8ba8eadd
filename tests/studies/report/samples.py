"""Comparisons of made-up results, and names that other formats would take for markup."""

import numpy as np

from dvoi_gym import Result, load_scenario
from dvoi_studies.report.comparison import Comparison, Row
from dvoi_studies.report.files import as_files, json_text
from dvoi_studies.report.latex import as_latex
from dvoi_studies.report.page import as_fragment, as_page
from dvoi_studies.report.tables import comparison_document
from dvoi_studies.report.text import as_text
from tests.gym.strategies import scalar_loop

NAMES = ["<b>x</b>", "=1+1", "$a_1 & b", "[red]x", "_hidden", "../x", "Größe é", r"$x^$ 5% #~\{"]


def result(cost, interval=None, hops=2, **changes):
    interval = cost / 100 if interval is None else interval
    fields = {
        "information": "distributed",
        "episodes": 3,
        "seed": 4,
        "floor": cost / 2,
        "total_cost": 1.5 * cost,
        "total_ci95": interval,
        "excess_cost": cost,
        "excess_ci95": interval,
        "lqg_cost": 1.25 * cost,
        "staleness_cost": 0.75 * cost,
        "communication_cost": 0.25 * cost,
        "transmissions": tuple(1000.5 + hop for hop in range(hops)),
        "transmissions_ci95": (0.5,) * hops,
        "link_transmissions": (),
        "loop_excess_costs": (),
        "diverged": 0.0,
        "heavy_tailed": False,
        "difference": -cost / 3,
        "difference_ci95": interval,
        "episode_excess_costs": cost * np.array([0.5, 0.7, 1.8]),
    }
    return Result(**fields | changes)


def comparison(results, hops=("up", "down"), name="sample", budget=None, reference=None):
    tables = [{"name": hop, "budget": budget} for hop in hops]
    scenario = load_scenario({"name": name, "horizon": 5, "hop": tables, "loop": [scalar_loop()]})
    rows = tuple(Row(policy, each) for policy, each in results.items())
    return Comparison(scenario=scenario, rows=rows, reference=reference or rows[0].result)


def awkward():
    results = {name: result(100 + index, hops=len(NAMES)) for index, name in enumerate(NAMES)}
    return comparison(results, hops=NAMES, name="<i>$s_1$</i> & 5%", budget=900)


def written(build, write):
    return lambda found, *arguments: write(build(found), *arguments)


def as_json(document):
    return json_text(document.record)


def _as_csv(document):
    return as_files(document._replace(draw=dict))["results.csv"].decode()


comparison_text, comparison_latex, comparison_page, comparison_fragment = (
    written(comparison_document, write) for write in (as_text, as_latex, as_page, as_fragment)
)
comparison_json = written(comparison_document, as_json)
comparison_csv = written(comparison_document, _as_csv)
