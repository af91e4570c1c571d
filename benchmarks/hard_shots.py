"""Dense codes, where most failures are the search's fault."""

import time
from itertools import product
from typing import Any

import numpy as np

import hgp_fast as hf

from .circuit_rates import METHODS
from .harness import Run
from .models import own_circuit


def heavier(run: Run) -> None:
    """The share of failures whose explanation, in both bases, costs more than the true error."""
    rows = []
    methods = run.choices.use("--method") or ["default"]
    for (name, circuit), method in run.each(product(_circuits(run).items(), methods)):
        decoder = hf.CircuitDecoder(circuit, **METHODS[method])
        model = decoder.error_model
        costs = -np.log([each.args_copy()[0] for each in model if each.type == "error"])
        sampler, deadline = (
            model.compile_sampler(seed=run.seed),
            time.monotonic() + run.seconds(0, 2, 90),
        )
        shots = 0
        excess: list[float] = []
        while not shots or (len(excess) < 100 and time.monotonic() < deadline):
            events, flips, errors = sampler.sample(run.size(8, 256, 1024), return_errors=True)
            shots += len(events)
            for shot in np.flatnonzero((decoder.predict_batch(events) != flips).any(axis=1)):
                excess.append(costs[decoder.explain(events[shot])].sum() - costs @ errors[shot])
        rows.append(
            {
                "circuit": name,
                "method": method,
                "shots": shots,
                "failures": len(excess),
                "heavier": sum(each > 1e-6 for each in excess),
            }
        )
    run.table("Failures that cost more than the error", rows)


def _circuits(run: Run) -> dict[str, Any]:
    return run.circuits(
        lambda: {
            "(5,6) seed": own_circuit(
                run.size(12, 12, 18), run.size(1, 2, 3), run.size(0.0002, 0.001, 0.0022), (5, 6)
            )
        }
    )
