"""Relay-BP's settings for one circuit: the range of gamma first, and then gamma0 and alpha."""

import math
import time
from typing import Any

import numpy as np

from . import rivals
from .harness import Row, Run
from .models import Matrices

# The first of each list is that of Relay-BP's README.
_GAMMA_RANGES = [(-0.24, 0.66), (-0.12, 0.35), (0.0, 0.5), (0.2, 0.6), (0.1, 0.8), (-0.1, 0.9)]
_GAMMA0_AND_ALPHA = [(0.65, 1.0), (0.1, 1.0), (0.1, 0.875), (0.35, 1.0), (0.35, 0.75)]
_LEGS = 15  # of a trial. With all 300, a few hopeless shots would take the whole budget.
_LEAST_SHOTS = 10


def tuned_relay(run: Run, name: str, model: Matrices, seconds: float) -> dict[str, Any]:
    """On shots of its own, in about so many seconds."""
    settings = {"gamma_dist_interval": _GAMMA_RANGES[0], "gamma0": 0.35, "alpha": 0.875}
    share = seconds / (len(_GAMMA_RANGES) + len(_GAMMA0_AND_ALPHA))
    trials = [_trial(run, model, settings, run.size(1, 2, _LEAST_SHOTS), share)]
    shots = trials[0]["shots"]
    for changes in (
        [{"gamma_dist_interval": each} for each in _GAMMA_RANGES[1:]],
        [{"gamma0": gamma0, "alpha": alpha} for gamma0, alpha in _GAMMA0_AND_ALPHA],
    ):
        trials += [_trial(run, model, settings | each, shots) for each in changes]
        best = _best(trials)
        settings = {key: best[key] for key in settings}
    run.table(f"Relay-BP's trials: {name}", trials, show=False)
    return settings


def _best(trials: list[Row]) -> Row:
    """The quickest of those whose misses are within a standard deviation of the fewest."""
    fewest = min(each["misses"] for each in trials)
    accurate = [each for each in trials if each["misses"] <= fewest + math.sqrt(fewest)]
    return min(accurate, key=lambda each: each["iterations"])


def _trial(
    run: Run, model: Matrices, settings: dict[str, Any], shots: int, seconds: float = 0
) -> Row:
    """A miss does not converge, or costs more than the error. Those outnumber the failures."""
    decoder, costs = rivals.fault_relay(model, 5, _LEGS, **settings), np.log(1 / model.rates - 1)
    rng, deadline = np.random.default_rng(run.seed), time.monotonic() + seconds
    misses, iterations = 0, list[int]()
    while len(iterations) < shots or time.monotonic() < deadline:
        error = (rng.random(len(costs)) < model.rates).astype(np.uint8)
        found = decoder.decode_detailed(model.checks @ error % 2)
        misses += not found.success or bool(costs @ found.decoding > costs @ error + 1e-6)
        iterations.append(found.iterations)
    counts = {"shots": len(iterations), "misses": misses, "iterations": np.mean(iterations)}
    return settings | counts
