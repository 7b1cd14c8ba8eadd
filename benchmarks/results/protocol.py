"""What a scheduler learned to do on a collision channel, beside the best baseline."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from dvoi_gym import SchedulingVectorEnv
from dvoi_gym.evaluation.policy import SchedulerBase
from dvoi_gym.plots.style import add_legend, label_plainly, new_figure, panel_title
from dvoi_gym.support.palette import look

SCENARIO = "aloha"

_EPISODES = 400
_EDGES = np.geomspace(2, 400, 36)
_LEAST_SAMPLES = 30
_SITUATIONS = (
    "after a silent step",
    "after a delivery",
    "after others collided",
    "after it collided itself",
)


def protocol_figure(schedulers: Mapping[str, SchedulerBase]) -> Figure:
    """How often a radio requests, by its gain and by what happened in the step before."""
    figure, panels = new_figure(1, len(schedulers), height=3.2, sharey=True, sharex=True)
    for axes, (name, scheduler) in zip(panels, schedulers.items(), strict=True):
        entries = []
        for index, shares in enumerate(_request_shares(scheduler)):
            colour, _, dashes = look(index)
            (line,) = axes.plot(np.sqrt(_EDGES[1:] * _EDGES[:-1]), shares, dashes, color=colour)
            entries.append((line, _SITUATIONS[index]))
        axes.set_xscale("log")
        label_plainly(axes.xaxis)
        axes.set_xlabel("The radio's gain")
        panel_title(axes, name)
    panels[0].set_ylabel("Share of radios that request")
    add_legend(figure, entries)
    return figure


def _request_shares(scheduler: SchedulerBase) -> np.ndarray:
    """[situation, bin of the gain], or NaN where that was too rare."""
    env, layout = SchedulingVectorEnv(_EPISODES, scheduler.scenario), scheduler.layout
    heard, shape = layout.heard[0], (len(_SITUATIONS), len(_EDGES) + 1)
    seen, sent = np.zeros(shape), np.zeros(shape)
    observations, requests, state = env.reset(seed=0)[0], 0, None
    for _ in range(scheduler.scenario.horizon - 1):
        collided = observations[:, heard.collisions, None] > 0
        delivered = observations[:, heard.admitted, None] > 0
        situations = np.where(collided, 2 + requests, delivered)
        requests, state = scheduler.predict(observations, state)
        cells = np.broadcast_arrays(situations, np.digitize(layout.gain_of(observations), _EDGES))
        np.add.at(seen, tuple(cells), 1)
        np.add.at(sent, tuple(cells), requests)
        observations = env.step(requests)[0]
    return np.where(seen >= _LEAST_SAMPLES, sent / np.maximum(seen, 1), np.nan)[:, 1:-1]
