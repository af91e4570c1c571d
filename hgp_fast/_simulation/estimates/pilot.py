"""The search for the noise that a descent starts from."""

import math

import numpy as np

from ..._core.inputs import Rates
from .firings import Source
from .trials import Examiner

# The noise is raised site by site, but no further than this mean, which is all but a coin toss.
_HIGHEST_MEAN = 2.0
_LONGEST_RAISE, _SHORTEST_RAISE = math.log(1.25), 0.04
# Rates rise by about this power of the noise there. Near a large code's threshold it is far higher.
_USUAL_POWER = 7
_CLOSE = 0.6, 2.5  # times the wanted rate
_FAILURES = 16


def raised(means: Rates, height: float) -> Rates:
    """That noise, times e to the `height`."""
    return np.minimum(means * math.exp(height), np.maximum(means, _HIGHEST_MEAN))


def height_for(wanted: float, means: Rates, examiner: Examiner, rng: np.random.Generator) -> float:
    """The height at which about the share `wanted` of shots fail."""
    height, low, high = 0.0, 0.0, math.inf
    while high - low > _SHORTEST_RAISE:
        noise = raised(means, height)
        share = _rough_rate(noise, wanted, examiner, rng) / wanted
        if _CLOSE[0] <= share <= _CLOSE[1]:
            return max(height - math.log(share) / (2 * _USUAL_POWER), 0)
        if share > 1:
            high = height
        elif height > 200 or (noise == raised(means, height + _LONGEST_RAISE)).all():
            if share:
                return height
            raise ValueError(
                "no shot failed, even with the noise raised as far as it goes, so there is "
                "nothing to estimate; expected a model that can fail"
            )
        else:
            low = height
        height = low + _raise_for(share, height) if math.isinf(high) else (low + high) / 2
    return height


def _raise_for(share: float, height: float) -> float:
    if not share:
        return _LONGEST_RAISE * (1 if height < 4 else 2)
    return min(-math.log(share) / _USUAL_POWER, _LONGEST_RAISE)


def _rough_rate(means: Rates, wanted: float, examiner: Examiner, rng: np.random.Generator) -> float:
    """It gives up early where that is far below `wanted`."""
    source, failures, tried = Source(means), 0, 0
    while failures < _FAILURES and wanted * tried < min(2 * (1 + failures), _FAILURES):
        # Slowly at first: above threshold each shot is dear.
        size = min(tried + 32, 256, source.block)
        failures += int(examiner.fails(source.draw(size, rng)).sum())
        tried += size
    return failures / tried
