"""What textbooks and toolboxes put in a model, but this one lacks, under its usual names."""

import re
from typing import NamedTuple


class Feature(NamedTuple):
    what: str
    remedy: str
    names: str
    """In lower case, without separators."""

    def __str__(self) -> str:
        return f"usually means {self.what}, which is not supported; {self.remedy}"


DESCRIPTOR = Feature(
    "a descriptor matrix",
    "for E x' = A x + B u with a regular E, give E⁻¹A and E⁻¹B as A and B",
    "e descriptor descriptormatrix massmatrix",
)
CROSS_COVARIANCE = Feature(
    "a cross-covariance of the noises",
    "w and v are independent here",
    "s nn wv vw swv svw qwv rwv covwv crosscov crosscovariance noisecrosscov noisecrosscovariance "
    "crosscorrelation noisecorrelation",
)
DISCOUNT = Feature(
    "a discount",
    "every step of the horizon counts alike, and a learner's discount is a training setting",
    "discount discountfactor discountrate discounting gamma beta",
)
PLANT_DELAY = Feature(
    "a delay inside the plant",
    "add states for it, or give a hop that delay",
    "inputdelay outputdelay internaldelay iodelay statedelay timedelay transportdelay deadtime",
)
OFFSET = Feature(
    "an offset",
    "write the plant in deviations from its operating point",
    "offset offsets inputoffset outputoffset stateoffset",
)


def folded(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()


def feature_named(name: str) -> Feature | None:
    features = (DESCRIPTOR, CROSS_COVARIANCE, DISCOUNT, PLANT_DELAY, OFFSET)
    return next((feature for feature in features if folded(name) in feature.names.split()), None)
