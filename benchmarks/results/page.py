"""The page, as Markdown."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping

import dvoi_gym
from benchmarks.results import protocol, stock
from benchmarks.results.findings import EVALUATION_SEED, PPO, Findings, Row, Scores
from benchmarks.results.verdicts import listed, trained, verdicts, wins, written
from dvoi_baselines.registry import BASELINES
from dvoi_studies.report.numbers import count, number, percent
from dvoi_studies.report.tables import mark

FIGURE = "images/results.png"
PROTOCOL_FIGURE = "images/protocol.png"

_SOLVED = 0.005
"""A scenario is solved once a scheduler is within this share of its lower bound."""
_LEARNED = 0.01
"""Stock PPO has learned something if it gains this share on the baselines that read nothing."""
_UNPAIRED = "†"


def results_page(found: Findings) -> str:
    scenarios = found.scenarios
    rows = [row for scores in scenarios.values() for row in scores.rows.values()]
    parts = [
        "# Results",
        f"Every scheduler on every built-in scenario, on the same {found.episodes:,} episodes. "
        "Costs are per episode, lower is better, and ± gives a 95 % interval. This page is "
        "generated from [results.json](results.json), sentences included.",
        "**Training was cut short in some rows, as a trial.**" * any(row.trial for row in rows),
        "**Our PPO does not learn from scratch.** It starts from a tuned rule or from dVoI, as "
        "[the table of runs](#each-run) says, and keeps that start unless a checkpoint clearly "
        "beats it. It has the defaults of [`dvoi train`](training.md), and no seed is dropped. "
        "Only [stock PPO](#stock-ppo) starts from random weights.",
        "## Solved and open",
        "A scenario is solved once some distributed scheduler comes within "
        f"{100 * _SOLVED:g} % of the [lower bound](bound.md). A mean can fall below the bound by "
        "sampling error. A loose bound relaxes part of the problem, and may lie well below the "
        "optimum.",
        _status_table(scenarios),
        "## Where learning wins, and where it does not",
        *verdicts(scenarios, "distributed"),
        *verdicts(scenarios, "centralised"),
        f"![PPO against the best baseline, seed by seed]({FIGURE})",
        *_protocol(scenarios),
        *_stock(scenarios),
        *(part for name, scores in scenarios.items() for part in _scenario(name, scores)),
        *_runs(found),
        *_method(found),
    ]
    return "\n\n".join(map(_filled, filter(None, parts))) + "\n"


def _status_table(scenarios: Mapping[str, Scores]) -> str:
    rows = []
    for name, scores in scenarios.items():
        leader, bound = scores.rival("distributed"), scores.bound
        if PPO["distributed"] in scores.rows and wins(scores, PPO["distributed"], leader):
            leader = PPO["distributed"]
        row, status, lowest = scores.rows[leader], "open", "none"
        if bound:
            value, ci95 = bound["value"], bound["ci95"]  # a programme's bound has no interval
            lowest = (written(value, ci95) if ci95 else f"{value:.5g}") + ", loose" * bound["loose"]
            status = "solved" if row.excess_cost <= (1 + _SOLVED) * bound["value"] else "open"
        rows.append([name, status, lowest, written(row.excess_cost, row.ci95), _name(leader, row)])
    return _table(["scenario", "status", "lower bound", "best known cost", "by"], rows)


def _protocol(scenarios: Mapping[str, Scores]) -> list[str]:
    if protocol.SCENARIO not in trained(scenarios, "distributed"):
        return []
    return [
        "## What a radio learns",
        f"The figure shows how often a radio on {protocol.SCENARIO} requests, by its gain and by "
        "what happened in the step before. Compare the two curves after a collision: where the "
        "bystanders' is the lower, they keep quiet while those that collided sort themselves out.",
        f"![When a radio requests, learned and tuned]({PROTOCOL_FIGURE})",
    ]


def _stock(scenarios: Mapping[str, Scores]) -> list[str]:
    rows = [(key, row) for scores in scenarios.values() for key, row in scores.rows.items()]
    if not (budgets := sorted({row.steps for key, row in rows if key in stock.ROWS})):
        return []
    return [
        "## Stock PPO",
        "These are the rows to compare a general algorithm with: Stable-Baselines3's `MlpPolicy` "
        "on the raw observation, trained by [stock_ppo.py](../examples/stock_ppo.py) for "
        f"{listed([f'{steps:,}' for steps in budgets], 'or')} steps. Each has one training seed, "
        "so its interval covers only the episodes.",
        "- **Centralised.** One agent sees every link. One row takes its likeliest actions, and "
        "the other samples them.",
        "- **Distributed.** Each link is an agent of the PettingZoo environment, and a step is "
        "one agent's decision. All share one network, which also gets the agent's one-hot code. "
        "The reward is the team's where loops contend, and the agent's own loop's elsewhere. The "
        f"row samples its actions if that was cheaper on {stock.CHOOSING_EPISODES} other episodes. "
        "The hyperparameters are those of the centralised rows, and were not tuned again."
        if any(key == stock.DISTRIBUTED for key, _ in rows)
        else "",
    ]


def _scenario(name: str, scores: Scores) -> list[str]:
    scenario, rows = dvoi_gym.load_scenario(name), scores.rows
    learned = [key for key in (*PPO.values(), *stock.ROWS) if key in rows]
    keys = learned + sorted(rows.keys() - learned, key=lambda key: (rows[key].excess_cost, key))
    # dVoI jams a medium, and a difference from that says nothing.
    rivals = dict.fromkeys(["dvoi"] * (not scenario.media) + [scores.rival("distributed")])
    hops = ", ".join(hop.name for hop in scenario.hops)
    columns = {
        "scheduler": [_label(scores, key) for key in keys],
        "information": [rows[key].information for key in keys],
        "excess cost": [written(rows[key].excess_cost, rows[key].ci95) for key in keys],
        **{f"vs `{rival}`": [_difference(scores, key, rival) for key in keys] for rival in rivals},
        f"requests ({hops})": [", ".join(map(count, rows[key].requests)) for key in keys],
    }
    if scenario.media:
        columns["collisions"] = [count(rows[key].collisions) for key in keys]
    facts = f"Expected total cost = floor ({number(dvoi_gym.floor(scenario))}) + excess cost."
    if "optimal" in rows:
        facts += f" The exact expected excess cost of `optimal` is {rows['optimal'].exact:.2f}."
    table = _table(columns, zip(*columns.values(), strict=True))
    notes = list(_doubts({key: rows[key] for key in keys}))
    if _UNPAIRED in table:
        notes.append(f"{_UNPAIRED} Measured apart from that baseline, so the interval is unpaired.")
    return [f"## {name}", facts, table, *notes]


def _name(key: str, row: Row) -> str:
    if key in stock.ROWS:
        return "stock PPO" + ", sampled" * row.sampled
    return "PPO" if key in PPO.values() else f"`{key}`"


def _label(scores: Scores, key: str) -> str:
    row = scores.rows[key]
    label = _name(key, row) + " (nothing learned)" * _learned_nothing(scores, key)
    return f"{label} {mark(row)}".strip().replace("*", r"\*")


def _learned_nothing(scores: Scores, key: str) -> bool:
    row = scores.rows[key]
    if key not in stock.ROWS:
        return 0 < row.unlearned == len(row.seeds)
    blind = (name for name in scores.rows if name in BASELINES and not BASELINES[name].rival)
    return any(row.excess_cost > (1 - _LEARNED) * scores.rows[name].excess_cost for name in blind)


def _difference(scores: Scores, key: str, rival: str) -> str:
    if mark(scores.rows[key]) or mark(scores.rows[rival]):
        return ""
    text = written(*scores.difference(key, rival), signed=True)
    return text if scores.is_paired(key, rival) else f"{text} {_UNPAIRED}"


def _doubts(rows: Mapping[str, Row]) -> Iterator[str]:
    medians = [
        f"{row.median:.4g} for {_name(k, row)}" for k, row in rows.items() if mark(row) == "*"
    ]
    if medians:
        yield (
            "\\* Rare episodes decide this mean, so trust neither it nor its interval. The median "
            f"is {listed(medians)}."
        )
    for key, row in rows.items():
        if row.diverged:
            yield (
                f"! {_name(key, row)} diverged in {percent(row.diverged).replace('%', ' %')} of "
                "the episodes. Its costs saturated, and are not the true ones."
            )


def _runs(found: Findings) -> list[str]:
    rows = [
        [
            name,
            kind,
            f"`{row.start}`",
            f"{row.steps:,}",
            ", ".join(f"{cost:.1f}" for cost in row.seeds),
            f"{row.excess_cost:.1f} ± {row.seed_ci95:.1f}",
            ", ".join(map(str, row.cpu_seconds)),
            str(row.machine + 1),
        ]
        for name, scores in found.scenarios.items()
        for kind, key in PPO.items()
        if (row := scores.rows.get(key))
    ]
    header = ["scenario", "PPO", "start", "steps", "excess cost", "mean", "CPU seconds", "machine"]
    return [
        "## Each run",
        "Costs and times are by training seed, from 0. The interval here is across seeds alone.",
        _table(header, rows),
        "A step is one link's decision if distributed, and all links' if centralised. A time "
        "covers the whole of `train`, on one core: validation, checkpoints and the learning curve "
        "too, and for a worker's first job on a scenario the tuning of its baselines.",
    ]


def _method(found: Findings) -> list[str]:
    used = {row.machine for scores in found.scenarios.values() for row in scores.rows.values()}
    return [
        "## Method",
        f"- **Episodes.** Those of seed {EVALUATION_SEED}, as in `dvoi compare SCENARIO --episodes "
        f"{found.episodes}`. Training, the choice of a checkpoint and the tuning of baselines "
        "use other seeds.\n"
        "- **Intervals.** A baseline's is across episodes. In a scenario's table, PPO's covers "
        "both the training seeds and the episodes, as [Sweeps](sweeps.md#intervals) explains. "
        f"Differences are paired by episode, unless marked {_UNPAIRED}. No interval is corrected "
        "for the number of comparisons.\n"
        "- **Verdicts.** The best baseline is the one of least mean on these episodes, among those "
        "that see no more than the learner. A win or a loss needs the whole interval of the "
        "difference on one side of zero. Percentages are of the rival's excess cost.\n"
        "- **Nothing learned.** For our PPO, every seed kept its start. For stock PPO, it is not "
        f"{100 * _LEARNED:g} % cheaper than the best of `always`, `never` and `random`.\n"
        "- **Limit.** The training defaults were developed on these scenarios, so the page says "
        "less about yours.\n"
        "- **Repeating it.** `make results` measures everything. `python -m benchmarks.results "
        "--scenario mesh --row periodic ppo` measures only those rows, with dVoI and the best "
        "baselines to pair them with, and keeps the rest. Runs resume in `runs/results`, so delete "
        "that folder after a change to training. Another processor or version of torch may round "
        "differently, which acts like another seed.\n"
        + "\n".join(f"- **Machine {i + 1}.** {found.machines[i]}. No GPU." for i in sorted(used)),
    ]


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """The first two columns hold words, and the others numbers."""
    names = list(header)
    rule = ["---"] * 2 + ["---:"] * (len(names) - 2)
    return "\n".join(f"| {' | '.join(row)} |" for row in [names, rule, *rows])


def _filled(part: str) -> str:
    """No line breaks within "8.6 ± 0.2 %"."""
    if part.startswith("|"):
        return part
    glued = part.replace(" ± ", "\0±\0").replace(" %", "\0%")
    return "\n".join(
        textwrap.fill(
            line, 100, subsequent_indent="  " * line.startswith("- "), break_on_hyphens=False
        )
        for line in glued.splitlines()
    ).replace("\0", " ")
