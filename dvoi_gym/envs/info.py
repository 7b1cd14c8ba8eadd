"""The keys of `info`, in every form of the environment."""

from typing import Any

from dvoi_gym.simulator import records

Info = dict[str, Any]


def step_info(costs: Any, transmissions: Any, diverged: Any, dvoi: Any, media: bool) -> Info:
    """For one episode or a batch. `costs` is indexed by `records.COSTS`.

    TorchRL needs a dtype on every value. One episode's `diverged` is an array of no dimensions,
    because Gymnasium's vector environments would collect NumPy's bools as objects.
    """
    info = {
        "lqg_cost": costs[records.LQG_COST],
        "staleness_cost": costs[records.STALENESS_COST],
        "communication_cost": costs[records.COMMUNICATION_COST],
        "transmissions": transmissions,
        "cost": costs[records.REQUESTS],
        "diverged": diverged,
        "dvoi": dvoi,
    }
    if media:
        info["collisions"] = costs[records.COLLISIONS]
        info["episode_collisions"] = costs[records.EPISODE_COLLISIONS]
    return info
