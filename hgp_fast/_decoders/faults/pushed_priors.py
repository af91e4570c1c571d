"""Priors that come with the pushes of a stream. Each holds from its push on."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core.bits import pack, unpack
from ..._core.inputs import Bits
from .packed import PackedDecoder
from .shot_priors import Changes, ShotPriors


class PushedPriors:
    """It holds events back until their window is due, since later priors may bear on them."""

    def __init__(self, decoder: PackedDecoder, shots: int, passed: int) -> None:
        self._decoder, self._count = decoder, len(decoder.errors.fault_of)
        self._events = np.zeros((shots, decoder.model.detectors), dtype=np.uint8)
        self._shift = np.zeros_like(self._events)  # what was taken off the events that were passed
        self.received = self._passed = passed
        self._rates = sp.csr_matrix((1, self._count))  # plus 1, which keeps the zeros
        self.flips: Bits | int = 0

    def update(self, error_rate: Any, committed_rounds: int) -> None:
        shots, errors = len(self._events), self._decoder.errors
        starts, columns, rates = ShotPriors(error_rate, errors, shots).stored(slice(0, shots))
        new = sp.csr_matrix((rates + 1, columns, starts), (len(starts) - 1, self._count))
        rows = np.arange(max(new.shape[0], self._rates.shape[0]))
        new, old = (each[rows % each.shape[0]] for each in (new, self._rates))
        if sp.issparse(error_rate):
            new = new + (old - old.multiply(new > 0))
        if committed_rounds:
            begins = self._decoder.rounds_of_errors[(new != old).indices]
            if ((begins >= 0) & (begins < committed_rounds)).any():
                warnings.warn(
                    f"error_rate changes errors of the {committed_rounds} rounds that are "
                    "committed, which comes too late; expected it with their events, or before",
                    stacklevel=3,
                )
        self._rates = new

    def pass_on(self, bits: Bits, needed: int) -> tuple[Bits, Changes | None]:
        """Takes the next events. Returns those to decode, if so many are `needed`, and changes."""
        self._events[:, self.received :][:, : bits.shape[1]] = bits
        self.received += bits.shape[1]
        if self.received < needed:
            return bits[:, :0], None
        rates, (shots, detectors) = self._rates.copy(), self._events.shape
        rates.data -= 1
        rows = pack(self._events)
        own = ShotPriors(rates, self._decoder.errors, shots).reframe(slice(0, shots), rows)
        shift, span = unpack(own.events ^ rows, detectors), slice(self._passed, self.received)
        if (shift != self._shift)[:, : self._passed].any():
            raise ValueError(
                "error_rate makes an error likelier than not, whose events were decoded already; "
                "expected it with those events, or before"
            )
        self._shift, self._passed, self.flips = shift, self.received, own.flips
        return self._events[:, span] ^ shift[:, span], own.changes
