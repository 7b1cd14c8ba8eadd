"""The arrays that Python and the compiled kernel share.

Episodes run side by side in lanes, the innermost axis of all state, so that the compiler can use
vector instructions. Lanes are grouped in tiles that fit the processor's cache.

A loop's state is held in error coordinates, as rows of `State.vectors`. Its estimator cascade is
a chain of stages, one per link and one per place in flight. Each has n rows for a mismatch and one
for a lag. One more block of that shape ends the chain: the controller's estimate. A node's
estimate is the sum of the blocks from its own onwards, and is never formed to be subtracted.
"""

from typing import NamedTuple

import numpy as np

from dvoi_gym.support.arrays import Array, Flags, Floats, Integers, Observation


def _integers(names: str) -> list[tuple[str, type]]:
    return [(name, np.int64) for name in names.split()]


LOOP = np.dtype(
    _integers("states inputs outputs first_link links first_stage stages first_column columns")
    # Steps of unknown input, and whether the last hop has delay 0.
    + _integers("window instant")
    # Where each matrix starts in `Model.tables`.
    + _integers("A B C W_root V_root x0_root x0_mean Q_root R_root Qf_root")
    + _integers("K minus_L Gamma_root offset_maps")
    # Where each vector starts in `State.vectors`, and where the last ends.
    + _integers("cascade filter_error input offset history end")
)
STAGE = np.dtype(_integers("link"))
LINK = np.dtype(
    _integers("loop hop position gain_root")
    # Where its gain and its sender's age are in `State.vectors`.
    + _integers("gain age")
)
COLUMN = np.dtype([*_integers("row column"), ("inverse_scale", np.float64)])
HOP = np.dtype([("price", np.float64), ("loss", np.float64), ("capacity", np.float64)])

IN_FLIGHT = -1
"""The `link` of a stage that always forwards."""

UNSTARTED = -1
"""The clock of a lane whose episode starts at the next call."""

INVALID_ACTION = -1
"""What the kernel returns, with the state untouched, for an action other than 0 or 1."""

LOOP_FIELDS = range(5)
STALENESS, LQG, DIVERGED, EPISODE_STALENESS, EPISODE_LQG = LOOP_FIELDS

LINK_FIELDS = range(3)
REQUESTED, DELIVERED, EPISODE_REQUESTS = LINK_FIELDS

COSTS = range(6)
LQG_COST, STALENESS_COST, COMMUNICATION_COST, REQUESTS, EXCESS_REWARD, TOTAL_REWARD = COSTS

FLAGS = range(2)
ANY_DIVERGED, ENDED = FLAGS

# Scratch vectors 0 to 2 are for any function's use. These last a step: three with a row per hop,
# and one with the sums over all loops of their first three fields.
SCRATCH_VECTORS = 7
ASKED, WAITING, ADMITTED, TOTALS = range(3, SCRATCH_VECTORS)

STAGED_COLUMNS = 16


class Model(NamedTuple):
    """What a scenario fixes. Matrices lie flat in `tables`, row by row and step after step."""

    horizon: int
    tables: Floats
    loops: Array
    stages: Array
    links: Array
    hops: Array
    columns: Array  # which row of `State.vectors` each column of the observation shows


class State(NamedTuple):
    """What changes as episodes run."""

    clock: Integers  # [episode]: the step k
    keys: Array  # [episode]: the key to its noise
    vectors: Floats  # [tile, row, lane]
    loops: Floats  # [tile, loop, one of LOOP_FIELDS, lane]
    links: Floats  # [tile, link, one of LINK_FIELDS, lane]
    scratch: Floats  # [vector, row, lane], shared by all tiles
    staging: Observation  # [STAGED_COLUMNS × lane], likewise


class Outputs(NamedTuple):
    """What one call gives for each episode. Costs are zero where no step was taken."""

    observation: Observation  # [episode, column]
    dvoi: Floats  # [episode, link]
    transmissions: Integers  # [episode, hop]
    costs: Floats  # [one of COSTS, episode]
    flags: Flags  # [one of FLAGS, episode]
