"""The decoder of stim circuits: detection events in, observable flips out."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._circuits.decoding_model import DecodingModel, LossyModel, decoding_model
from ..._circuits.error_models import ModelText, require_size
from ..._circuits.tags import warn_of_tags
from ..._core import inputs
from ..._core.bits import pack, unpack
from ..._core.inputs import Bits, Matrix
from ..._model.faults import Faults, parity_matrix
from ..options import FaultOptions
from .packed import Answers, PackedDecoder, advising_on_size, check_settings
from .stream import Stream, require_reports
from .windows import Sliding, sliding_of

if TYPE_CHECKING:
    import stim
    from typing_extensions import Unpack

Flags = NDArray[np.bool_]
Gaps = NDArray[np.float64]
_REPORTS = inputs.Words("lost", "lost", "measurement", "predict_batch")


class CircuitDecoder:
    """Predicts the observable flips of a stim circuit from its detection events.

    A result depends on the events and the settings alone. Decoders pickle, and threads may share
    one.

    Args:
        circuit: A `stim.Circuit` or a `stim.DetectorErrorModel`.
        method: As for `FaultDecoder`.
        both_bases: Where the model has detectors of both bases, let each inform the other. That
            fails several times less often, and takes up to twice as long.
        window: Decode so many rounds at a time. Then set-up and memory do not grow with the rounds
            of a `REPEAT` block, and a `stream` answers as they arrive.
        commit: Settle the faults of so many of a window's oldest rounds; by default half.
        detector_rounds: The round of each detector, in place of those that are found.
        **options: Settings of the stages, as for `FaultDecoder`. `effort`, 1 by default, scales the
            work that a shot may get while it is undecided.

    >>> import hgp_fast as hf
    >>> circuit = hf.memory_circuit(hf.HgpCode(hf.peg(12, 3, 4)), rounds=3, error_rate=1e-3)
    >>> events, flips = circuit.compile_detector_sampler().sample(500, separate_observables=True)
    >>> predictions = hf.CircuitDecoder(circuit).predict_batch(events)
    >>> bool((predictions != flips).any(axis=1).mean() < 0.1)
    True
    """

    def __init__(
        self,
        circuit: "stim.Circuit | stim.DetectorErrorModel",
        method: str | None = None,
        *,
        both_bases: bool = True,
        window: int | None = None,
        commit: int | None = None,
        detector_rounds: ArrayLike | None = None,
        **options: "Unpack[FaultOptions]",
    ) -> None:
        check_settings(method, both_bases=both_bases, **options)  # before the slow part
        sliding = sliding_of(window, commit, detector_rounds)
        warn_of_tags(circuit)
        with advising_on_size(sliding):
            model = decoding_model(circuit, bool(sliding))
        self._packed = PackedDecoder(model, method, sliding, both_bases, **options)

    @cached_property
    def error_model(self) -> "stim.DetectorErrorModel":
        """The flattened model. `explain` and `error_rate` count its errors, in order."""
        model = self._packed.model.text.within_limits().parsed()
        require_size(model.num_errors, "faults")
        return model.flattened()

    def stream(self, shots: int | None = None) -> Stream:
        """A shot, or so many at once, that takes its events as they come.

        Without a `window`, nothing is settled before the last.

        >>> import hgp_fast as hf
        >>> circuit = hf.memory_circuit(hf.HgpCode(hf.peg(12, 3, 4)), rounds=30, error_rate=1e-3)
        >>> decoder = hf.CircuitDecoder(circuit, window=6, commit=3)
        >>> [events] = circuit.compile_detector_sampler().sample(1)
        >>> stream = decoder.stream()
        >>> stream.push(events[:2000])
        >>> stream.committed_rounds
        6
        >>> stream.push(events[2000:])
        >>> bool((stream.finish() == decoder.predict(events)).all())
        True
        """
        return Stream(self._packed, shots)

    @property
    def method(self) -> str:
        """The stages, joined by "+"."""
        return "+".join(self._packed.stages)

    @property
    def num_detectors(self) -> int:
        return self._packed.model.detectors

    @property
    def num_observables(self) -> int:
        return self._packed.model.observables

    @overload
    def predict(
        self,
        events: ArrayLike,
        *,
        return_gap: Literal[False] = ...,
        error_rate: Matrix | None = ...,
        lost: ArrayLike | None = ...,
    ) -> Bits: ...

    @overload
    def predict(
        self,
        events: ArrayLike,
        *,
        return_gap: Literal[True],
        error_rate: Matrix | None = ...,
        lost: ArrayLike | None = ...,
    ) -> tuple[Bits, float]: ...

    def predict(
        self,
        events: ArrayLike,
        *,
        return_gap: bool = False,
        error_rate: Matrix | None = None,
        lost: ArrayLike | None = None,
    ) -> Bits | tuple[Bits, float]:
        """One byte for each observable, from one bit for each detector; and on request the gap.

        `error_rate` and `lost` are as for `predict_batch`.
        """
        bits = inputs.one_syndrome(events, self.num_detectors, inputs.EVENTS)
        if error_rate is None and lost is None and not (return_gap or self._packed.model.records):
            # The common call is spared the arrays of a batch.
            flips, pipeline = np.empty(self.num_observables, np.uint8), self._packed.pool.take()
            pipeline.predict_shot(bits, flips)
            self._packed.pool.give_back(pipeline)
            return flips
        found = self._decode(pack(bits)[None], _as_row(lost), False, error_rate, gaps=return_gap)
        prediction = unpack(found.flips[0], self.num_observables)
        return prediction if found.gaps is None else (prediction, float(found.gaps[0]))

    def explain(
        self, events: ArrayLike, *, error_rate: Matrix | None = None, lost: ArrayLike | None = None
    ) -> NDArray[np.intp]:
        r"""The indices of likely errors of `error_model` that give these events, in rising order.

        Together they flip the observables that `predict` returns. A halt raises ValueError.

        >>> import hgp_fast as hf, stim
        >>> model = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
        >>> decoder = hf.CircuitDecoder(model)
        >>> decoder.explain([1, 0]).tolist()
        [0]
        >>> decoder.explain([1, 0], error_rate=[0.001, 0.1, 0.1]).tolist()
        [1, 2]
        """
        row = pack(inputs.one_syndrome(events, self.num_detectors, inputs.EVENTS))[None]
        found = self._decode(row, _as_row(lost), False, error_rate, errors=True)
        self._require_explained(found, "the shot")
        return found.errors.indices.astype(np.intp)

    def explain_batch(
        self,
        events: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        threads: int = 1,
        return_converged: bool = False,
        error_rate: Matrix | None = None,
        lost: ArrayLike | None = None,
    ) -> Any:
        r"""As `explain`, for each row of `events`: a CSR matrix of shots by errors.

        The arguments are those of `predict_batch`. With `return_converged`, a shot that halts has
        an empty row. Without, it raises ValueError.

        >>> import hgp_fast as hf, stim
        >>> model = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
        >>> hf.CircuitDecoder(model).explain_batch([[1, 0], [1, 1]]).toarray().tolist()
        [[1, 0, 0], [0, 1, 0]]
        """
        rows = inputs.syndrome_rows(events, self.num_detectors, bit_packed_shots, inputs.EVENTS)
        rows = rows if bit_packed_shots else pack(rows)
        found = self._decode(rows, lost, bit_packed_shots, error_rate, errors=True, threads=threads)
        if return_converged:
            return found.errors, found.converged
        self._require_explained(found, "shot {}")
        return found.errors

    def _require_explained(self, found: Answers, name: str) -> None:
        if not found.converged.all():
            raise ValueError(
                f"{name.format(found.converged.argmin())} halts: {self.method} found no errors of "
                "the model that give these events; expected events that the model can give, and a "
                "method with repair"
            )

    def _decode(
        self, rows: Bits, lost: Any, packed: bool, error_rate: Any, **wanted: Any
    ) -> Answers:
        records = self._packed.model.records
        require_reports(lost, records)
        if not records:
            return self._packed.decode(rows, None, error_rate, **wanted)
        lost = inputs.syndrome_rows(lost, records, packed, _REPORTS)
        if len(lost) != len(rows):
            raise ValueError(
                f"lost must have a row for each of the {len(rows)} shots, got {len(lost)}"
            )
        return self._packed.decode(rows, lost if packed else pack(lost), error_rate, **wanted)

    @overload
    def predict_batch(
        self,
        events: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        threads: int = ...,
        return_converged: Literal[False] = ...,
        return_gaps: Literal[False] = ...,
        error_rate: Matrix | None = ...,
        lost: ArrayLike | None = ...,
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
        return_gaps: Literal[False] = ...,
        error_rate: Matrix | None = ...,
        lost: ArrayLike | None = ...,
    ) -> tuple[Bits, Flags]: ...

    @overload
    def predict_batch(
        self,
        events: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        threads: int = ...,
        return_converged: Literal[False] = ...,
        return_gaps: Literal[True],
        error_rate: Matrix | None = ...,
        lost: ArrayLike | None = ...,
    ) -> tuple[Bits, Gaps]: ...

    @overload
    def predict_batch(
        self,
        events: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        threads: int = ...,
        return_converged: Literal[True],
        return_gaps: Literal[True],
        error_rate: Matrix | None = ...,
        lost: ArrayLike | None = ...,
    ) -> tuple[Bits, Flags, Gaps]: ...

    def predict_batch(
        self,
        events: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        threads: int = 1,
        return_converged: bool = False,
        return_gaps: bool = False,
        error_rate: Matrix | None = None,
        lost: ArrayLike | None = None,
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
            error_rate: Other priors, from 0 to 1, for the errors of `error_model`: one row for all
                shots, or a row for each. A scipy sparse matrix changes only what it stores.
            lost: For a circuit with loss, a bit for each measurement of each shot: whether it found
                its atom lost. It is packed if the events are.
        """
        rows = inputs.syndrome_rows(events, self.num_detectors, bit_packed_shots, inputs.EVENTS)
        rows = rows if bit_packed_shots else pack(rows)
        flips, converged, gaps, *_ = self._decode(
            rows, lost, bit_packed_shots, error_rate, gaps=bool(return_gaps), threads=threads
        )
        if not bit_packed_predictions:
            flips = unpack(flips, self.num_observables)
        extras = [converged] * bool(return_converged) + [gaps] * bool(return_gaps)
        return (flips, *extras) if extras else flips

    # The names that qldpc calls.
    decode_observables = predict
    decode_observables_batch = predict_batch

    def __repr__(self) -> str:
        text = self._packed.describe()
        return f"<CircuitDecoder {self.method} for {self.num_detectors} detectors, {text}>"

    def __getstate__(self) -> dict[str, Any]:
        packed = self._packed
        return {
            "format": 2,
            "model": packed.model.stored,
            "method": self.method,
            "settings": {"both_bases": packed.both_bases, **packed.options},
            "sliding": packed.sliding and tuple(packed.sliding),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] == 1:
            detectors, observables = (
                parity_matrix(np.array(rows), np.array(starts), height)
                for rows, starts, height in state["matrices"]
            )
            model = DecodingModel(Faults(detectors, observables, state["rates"]))
        elif isinstance(state["model"], str):
            import stim

            model = LossyModel(stim.Circuit(state["model"]))
        else:
            model = DecodingModel(ModelText(*state["model"]))
        sliding = state.get("sliding") and Sliding(*state["sliding"])
        self._packed = PackedDecoder(model, state["method"], sliding, **state["settings"])


def packed_decoder(decoder: CircuitDecoder) -> PackedDecoder:
    return decoder._packed


def _as_row(lost: ArrayLike | None) -> Any:
    return None if lost is None else np.atleast_2d(inputs.numeric_array(lost, "lost"))
