"""The rows of stock PPO, from examples/stock_ppo.py. Each has one training seed."""

import pickle
from collections.abc import Collection
from pathlib import Path

import dvoi_gym
from benchmarks.results.findings import Row, evaluated
from dvoi_gym.support.progress import tell
from examples import stock_ppo

CENTRALISED, SAMPLED, DISTRIBUTED = "stock", "stock:sampled", "stock:distributed"
ROWS = (CENTRALISED, SAMPLED, DISTRIBUTED)

CHOOSING_EPISODES = 100
_CHOOSING_SEED = 1


def rows(
    chosen: Collection[str], work: Path, name: str, steps: int | None, episodes: int
) -> dict[str, Row]:
    """A model that `work` holds already is kept, and so is its score on these episodes."""
    scenario, budget, found = dvoi_gym.load_scenario(name), steps or stock_ppo.BUDGET, {}
    for key in (key for key in ROWS if key in chosen):
        flags = ["--distributed"] * (key == DISTRIBUTED)
        path = work / name / f"stock-ppo{'-distributed' * len(flags)}-{budget}" / "seed-0.zip"
        if not path.exists():
            stock_ppo.main([name, f"--steps={budget}", f"--out={path}", *flags])
        scored = path.with_name(f"{key.replace(':', '-')}-{episodes}.pickle")
        if not scored.exists() or scored.stat().st_mtime < path.stat().st_mtime:
            tell(f"{name}: {key}")
            if key == DISTRIBUTED:
                policy = stock_ppo.load_distributed(scenario, path)
                deterministic = _likeliest_is_cheaper(name, policy)
            else:
                policy, deterministic = stock_ppo.load(scenario, path), key == CENTRALISED
            result = evaluated(name, policy, episodes, deterministic)
            scored.write_bytes(pickle.dumps(Row.of([result], steps=budget, trial=bool(steps))))
        found[key] = pickle.loads(scored.read_bytes())
    return found


def _likeliest_is_cheaper(name: str, policy: dvoi_gym.Policy) -> bool:
    """Radios may need their coins to break a tie."""
    likeliest, sampled = (
        dvoi_gym.evaluate(name, policy, CHOOSING_EPISODES, _CHOOSING_SEED, deterministic=each)
        for each in (True, False)
    )
    return likeliest.excess_cost <= sampled.excess_cost
