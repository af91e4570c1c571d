"""The decoder of stim circuits: detection events in, observable flips out."""

from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from .._core import inputs
from .._core.batch import run_batch
from .._core.bits import bit_matrix, pack, unpack
from .._core.inputs import Bits
from .._faults.bases import Basis, influence, split_bases
from .._faults.model import Faults, merged, parity_matrix
from .._faults.problem import FaultProblem
from .._faults.settings import SHOTS_PER_PIECE, fault_settings, parse_fault_method
from .._kernels.common.base import Pool
from .models import faults_of, require_observables

# No flip in the other basis makes a part likelier than this.
_LINKED_CEILING = 0.4


class CircuitDecoder:
    """Predicts the observable flips of a stim circuit from its detection events.

    A result depends on the events and the settings alone. Decoders pickle, and threads may share
    one.

    Args:
        circuit: A `stim.Circuit` or a `stim.DetectorErrorModel`.
        method: As for `FaultDecoder`.
        both_bases: Where the model has detectors of both bases, let each inform the other. That
            takes about twice as long, and fails several times less often.
        **options: Settings of the stages, as for `FaultDecoder`.

    >>> import hgp_fast as hf
    >>> circuit = hf.memory_circuit(hf.HgpCode(hf.peg(12, 3, 4)), rounds=3, error_rate=1e-3)
    >>> events, flips = circuit.compile_detector_sampler().sample(500, separate_observables=True)
    >>> predictions = hf.CircuitDecoder(circuit).predict_batch(events)
    >>> bool((predictions != flips).any(axis=1).mean() < 0.1)
    True
    """

    def __init__(
        self, circuit: Any, method: str | None = None, *, both_bases: bool = True, **options: Any
    ) -> None:
        check_settings(method, both_bases=both_bases, **options)  # before the slow part
        self._build(merged(require_observables(faults_of(circuit))), method, both_bases, options)

    @classmethod
    def _of_faults(
        cls, faults: Faults, method: str | None, both_bases: bool = True, **options: Any
    ) -> "CircuitDecoder":
        decoder = cls.__new__(cls)
        decoder._build(faults, method, both_bases, options)
        return decoder

    def _build(
        self, faults: Faults, method: str | None, both_bases: bool, options: dict[str, Any]
    ) -> None:
        self._faults, self._names = faults, parse_fault_method(method)
        self._settings = {"both_bases": both_bases, **options}
        bases = split_bases(faults)
        wanted = [index for index, basis in enumerate(bases) if basis.parts.observables.nnz]
        linked = len(bases) == 2 and ((bases[0].part_of >= 0) & (bases[1].part_of >= 0)).any()
        self._passes = _plan(wanted, both_bases and bool(linked))
        sides = self._sides = {
            index: _Side(bases[index], self.num_detectors, self._names, options)
            for index in {step.basis for step in self._passes}
        }
        for index in {step.basis for step in self._passes if step.informed}:
            given, quiet = influence(faults, bases[1 - index], bases[index])
            sides[index].links = sides[index].problem.links(given, quiet, _LINKED_CEILING)
        # The closure does not hold self, so a dropped decoder is freed at once.
        self._pool = Pool(lambda: {index: sides[index].problem.new_engine() for index in sides})

    @property
    def method(self) -> str:
        """The stages, joined by "+"."""
        return "+".join(self._names)

    @property
    def num_detectors(self) -> int:
        return self._faults.detectors.shape[0]

    @property
    def num_observables(self) -> int:
        return self._faults.observables.shape[0]

    def predict(self, events: ArrayLike) -> Bits:
        """One byte for each observable, from one bit for each detector."""
        bits = inputs.one_syndrome(events, self.num_detectors, inputs.EVENTS)
        return unpack(self._predict_packed(pack(bits)[None], 1)[0][0], self.num_observables)

    @overload
    def predict_batch(
        self,
        events: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        threads: int = ...,
        return_converged: Literal[False] = ...,
    ) -> Bits: ...

    @overload
    def predict_batch(
        self,
        events: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        threads: int = ...,
        return_converged: Literal[True],
    ) -> tuple[Bits, NDArray[np.bool_]]: ...

    def predict_batch(
        self,
        events: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        threads: int = 1,
        return_converged: bool = False,
    ) -> Bits | tuple[Bits, NDArray[np.bool_]]:
        """A prediction for each row of `events`.

        Args:
            events: Shape (shots, detectors).
            bit_packed_shots: The rows are bytes of 8 detectors, in little bit order as in stim.
            bit_packed_predictions: Pack the predictions likewise.
            threads: How many threads share the work.
            return_converged: Also return a bool for each shot: false where the faults found do
                not explain the events of the bases that were decoded.
        """
        rows = inputs.syndrome_rows(events, self.num_detectors, bit_packed_shots, inputs.EVENTS)
        flips, converged = self._predict_packed(rows if bit_packed_shots else pack(rows), threads)
        if not bit_packed_predictions:
            flips = unpack(flips, self.num_observables)
        return (flips, converged) if return_converged else flips

    # The names that qldpc calls.
    decode_observables = predict
    decode_observables_batch = predict_batch

    def __repr__(self) -> str:
        return f"<CircuitDecoder {self.method} for {self.num_detectors} detectors>"

    def __getstate__(self) -> dict[str, Any]:
        matrices = self._faults.detectors, self._faults.observables
        return {
            "format": 1,
            "matrices": [(each.indices, each.indptr, each.shape[0]) for each in matrices],
            "rates": self._faults.rates,
            "method": self.method,
            "settings": self._settings,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        detectors, observables = (
            parity_matrix(np.array(rows), np.array(starts), height)
            for rows, starts, height in state["matrices"]
        )
        options = dict(state["settings"])
        both_bases = options.pop("both_bases")
        self._build(
            Faults(detectors, observables, state["rates"]), state["method"], both_bases, options
        )

    def _predict_packed(
        self, events: Bits, threads: int, stop: list[BaseException] | None = None
    ) -> tuple[Bits, NDArray[np.bool_]]:
        flips = np.zeros((len(events), (self.num_observables + 7) // 8), dtype=np.uint8)
        converged = np.ones(len(events), dtype=bool)

        def decode_rows(engines: Any, start: int, stop: int, failures: list[BaseException]) -> int:
            span = slice(start, min(stop, start + SHOTS_PER_PIECE))
            found = self._decode_bases(engines, events[span], failures)
            for index, (corrections, solved) in found.items():
                flips[span] ^= self._sides[index].observables.multiply(corrections)
                converged[span] &= solved
            return span.stop

        run_batch(self._pool, decode_rows, len(events), threads, SHOTS_PER_PIECE // 8, stop)
        return flips, converged

    def _decode_bases(
        self, engines: Any, events: Bits, failures: list[BaseException]
    ) -> dict[int, tuple[Bits, NDArray[np.bool_]]]:
        """The last corrections of each basis, and where they converged."""
        syndromes = {index: side.select.multiply(events) for index, side in self._sides.items()}
        found: dict[int, tuple[Bits, NDArray[np.bool_]]] = {}
        for step in self._passes:
            side = self._sides[step.basis]
            hints = (
                {"links": side.links, "hints": found[1 - step.basis][0]} if step.informed else {}
            )
            found[step.basis] = side.problem.decode(
                engines[step.basis], syndromes[step.basis], retry=step.final, stop=failures, **hints
            )
        return found


def check_settings(method: Any, *, both_bases: Any = True, **options: Any) -> None:
    inputs.true_or_false(both_bases, "both_bases")
    fault_settings(parse_fault_method(method), options)


@dataclass(frozen=True)
class _Pass:
    basis: int
    informed: bool  # by the last pass, which was on the other basis
    final: bool  # it decides observables, so it is worth a retry


def _plan(wanted: list[int], linked: bool) -> list[_Pass]:
    """The other basis is decoded quickly, and then each wanted one, informed by the last pass."""
    if not (linked and wanted):
        return [_Pass(basis, False, True) for basis in wanted or [0]]
    return [_Pass(1 - wanted[0], False, False), *(_Pass(basis, True, True) for basis in wanted)]


class _Side:
    """What decoding one basis needs."""

    def __init__(
        self, basis: Basis, detectors: int, names: list[str], options: dict[str, Any]
    ) -> None:
        parts = basis.parts
        self.problem = FaultProblem(parts.detectors.tocsr(), parts.rates, names, options)
        self.select = bit_matrix(sp.identity(detectors, np.uint8, "csr")[basis.rows])
        self.observables = bit_matrix(parts.observables)
        self.links: Any = None
