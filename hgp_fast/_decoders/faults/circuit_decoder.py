"""The decoder of stim circuits: detection events in, observable flips out."""

from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._circuits.models import faults_of, require_observables
from ..._core import inputs
from ..._core.bits import pack, unpack
from ..._core.inputs import Bits
from ..._model.faults import Faults, merged, parity_matrix, usual_effect
from ..._model.plan import plan_for
from .predictor import Predictor
from .settings import fault_settings, parse_fault_method

Flags = NDArray[np.bool_]
Gaps = NDArray[np.float64]


class CircuitDecoder:
    """Predicts the observable flips of a stim circuit from its detection events.

    A result depends on the events and the settings alone. Decoders pickle, and threads may share
    one.

    Args:
        circuit: A `stim.Circuit` or a `stim.DetectorErrorModel`.
        method: As for `FaultDecoder`, and `review` may follow: slower, and more accurate.
        both_bases: Where the model has detectors of both bases, let each inform the other. That
            fails several times less often, and takes up to twice as long.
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
        self._build(require_observables(faults_of(circuit)), method, both_bases, options)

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
        self._predictor = Predictor(
            plan_for(merged(faults), both_bases), self._names, options, usual_effect(faults)
        )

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

    @overload
    def predict(self, events: ArrayLike, *, return_gap: Literal[False] = ...) -> Bits: ...

    @overload
    def predict(self, events: ArrayLike, *, return_gap: Literal[True]) -> tuple[Bits, float]: ...

    def predict(self, events: ArrayLike, *, return_gap: bool = False) -> Any:
        """One byte for each observable, from one bit for each detector; and on request the gap."""
        bits = inputs.one_syndrome(events, self.num_detectors, inputs.EVENTS)
        flips, _, gaps = self._predictor.predict(pack(bits)[None], 1, bool(return_gap))
        prediction = unpack(flips[0], self.num_observables)
        return prediction if gaps is None else (prediction, float(gaps[0]))

    @overload
    def predict_batch(
        self, events: ArrayLike, *, bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ..., threads: int = ...,
        return_converged: Literal[False] = ..., return_gaps: Literal[False] = ...,
    ) -> Bits: ...  # fmt: skip

    @overload
    def predict_batch(
        self, events: ArrayLike, *, bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ..., threads: int = ...,
        return_converged: Literal[True], return_gaps: Literal[False] = ...,
    ) -> tuple[Bits, Flags]: ...  # fmt: skip

    @overload
    def predict_batch(
        self, events: ArrayLike, *, bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ..., threads: int = ...,
        return_converged: Literal[False] = ..., return_gaps: Literal[True],
    ) -> tuple[Bits, Gaps]: ...  # fmt: skip

    @overload
    def predict_batch(
        self, events: ArrayLike, *, bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ..., threads: int = ...,
        return_converged: Literal[True], return_gaps: Literal[True],
    ) -> tuple[Bits, Flags, Gaps]: ...  # fmt: skip

    def predict_batch(
        self,
        events: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        threads: int = 1,
        return_converged: bool = False,
        return_gaps: bool = False,
    ) -> Any:
        """A prediction for each row of `events`.

        Args:
            events: Shape (shots, detectors).
            bit_packed_shots: The rows are bytes of 8 detectors, in little bit order as in stim.
            bit_packed_predictions: Pack the predictions likewise.
            threads: How many threads share the work.
            return_converged: Also return a bool for each shot: false where the faults found do
                not explain the events of the bases that decide the observables.
            return_gaps: Also return, last, how much more the cheapest explanation with other
                observables costs, in nats. A search estimates it: inf means that it found none.
        """
        rows = inputs.syndrome_rows(events, self.num_detectors, bit_packed_shots, inputs.EVENTS)
        flips, converged, gaps = self._predictor.predict(
            rows if bit_packed_shots else pack(rows), threads, bool(return_gaps)
        )
        if not bit_packed_predictions:
            flips = unpack(flips, self.num_observables)
        extras = [converged] * bool(return_converged) + [gaps] * bool(return_gaps)
        return (flips, *extras) if extras else flips

    # The names that qldpc calls.
    decode_observables = predict
    decode_observables_batch = predict_batch

    def __repr__(self) -> str:
        plan = self._predictor.plan.describe()
        return f"<CircuitDecoder {self.method} for {self.num_detectors} detectors, {plan}>"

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


def check_settings(method: Any, *, both_bases: Any = True, **options: Any) -> None:
    inputs.true_or_false(both_bases, "both_bases")
    fault_settings(parse_fault_method(method), options)
