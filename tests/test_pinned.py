"""Failures and work on seeded shots, so that a weaker or a costlier decoder is noticed.

A change to these needs a new revision. Judge it on fresh shots first, and then pin what it gives.
"""

import pytest
from helpers import repetition

import hgp_fast as hf
from hgp_fast._sampling.campaign import make_tasks
from hgp_fast._sampling.experiments import make_experiments

SPARSE, DENSE = (hf.HgpCode(hf.peg(12, *degrees, seed=1)) for degrees in ((3, 4), (5, 6)))
WORK = ("bp", "rounds"), ("repair", "runs"), ("retry", "legs"), ("review", "legs")
# The code, its noise and the shots; then the failures and the work.
CASES = {
    "sparse": (SPARSE, {"error_rate": 0.005, "rounds": 2}, 1500, [43, 22918, 1711, 1440, 548]),
    "dense": (DENSE, {"error_rate": 0.0035, "rounds": 2}, 500, [93, 8695, 501, 1462, 1303]),
    "window": (
        SPARSE,
        {"error_rate": 0.004, "rounds": 12, "window": 4},
        300,
        [22, 26880, 2402, 3828, 1145],
    ),
    "loss": (
        hf.HgpCode(repetition(5)),
        {"error_rate": 0.004, "rounds": 5, "loss_rate": 0.015},
        1000,
        [103, 15463, 1863, 283, 22],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_failures_and_work(name):
    code, settings, shots, expected = CASES[name]
    [task] = make_tasks(make_experiments(code, noise="circuit", seed=0, **settings), None, {})
    failures = len(task.run(0, shots).failed)
    counts = task.trial.decoder.pool.take().take_counts()
    assert [failures, *(counts[stage][counter] for stage, counter in WORK)] == expected
