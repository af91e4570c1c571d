"""The default `CircuitDecoder` and its peers take turns on the same shots of a circuit."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import hgp_fast as hf

from .harness import Run, processor_timed
from .models import Bits, Matrices, stim_shots, unpack

BATCH = 1024  # sinter's largest
_TURN = 16  # shots of each batch that the peers take


@dataclass
class Entrant:
    """A decoder of single shots. Unless `model` is None, it corrects a syndrome of that."""

    decoder: Any
    model: Matrices | None = None
    most_seconds: float = np.inf  # after which it drops out
    failed: list[bool] = field(default_factory=list)
    latencies: list[float] = field(default_factory=list)

    def take(self, events: Bits, flips: Bits) -> None:
        if self.model is None:
            found, seconds = processor_timed(partial(self.decoder.predict, events))
        else:
            found, seconds = processor_timed(partial(self.decoder.decode, events[self.model.rows]))
            found = self.model.flips_of(found)
        self.failed.append(bool((found != flips).any()))
        self.latencies.append(seconds)

    def stats(self, label: str) -> hf.Stats:
        return hf.Stats(label, 0, len(self.failed), 0, sum(self.failed), sum(self.latencies))


def race(
    run: Run, circuit: Any, ours: Any, entrants: list[Entrant], seconds: float, least_shots: int
) -> hf.Stats:
    """Until the first entrant has had both its seconds and its shots. Returns our batches' counts.

    Those batches hold the entrants' shots and many more, which give our own rate.
    """
    batch, turn = run.size(8, 256, BATCH), run.size(1, 2, _TURN)
    packed: dict[str, Any] = {"bit_packed_shots": True, "bit_packed_predictions": True}
    turns, failures, spent = 0, 0, 0.0
    while turns * turn < least_shots or sum(entrants[0].latencies) + spent < seconds:
        events, flips = stim_shots(circuit, run.seed, turns, batch)
        found, took = processor_timed(partial(ours.predict_batch, events, **packed))
        turns, spent = turns + 1, spent + took
        failures += int((found != flips).any(axis=1).sum())
        events = unpack(events[:turn], ours.num_detectors)
        flips = unpack(flips[:turn], ours.num_observables)
        for entrant in entrants:
            for shot in zip(events, flips, strict=True):
                if sum(entrant.latencies) <= entrant.most_seconds:
                    entrant.take(*shot)
    return hf.Stats("default, in batches", 0, turns * batch, 0, failures, spent)
