"""The keys of `info`, in every form of the environment."""

from typing import Any

from dvoi_gym.simulator import records

Info = dict[str, Any]


def step_info(costs: Any, transmissions: Any, diverged: Any, dvoi: Any) -> Info:
    """For one episode or a batch. `costs` is indexed by `records.COSTS`."""
    return {
        "lqg_cost": costs[records.LQG_COST],
        "staleness_cost": costs[records.STALENESS_COST],
        "communication_cost": costs[records.COMMUNICATION_COST],
        "transmissions": transmissions,
        "cost": costs[records.REQUESTS],
        "diverged": diverged,
        "dvoi": dvoi,
    }
