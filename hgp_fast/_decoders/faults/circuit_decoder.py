"""The decoder of stim circuits: detection events in, observable flips out."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._circuits.error_models import ModelText, as_error_model, require_size
from ..._circuits.models import error_model_of, require_observables
from ..._circuits.periodic import PeriodicModel, unflattened_text
from ..._core import inputs
from ..._core.bits import pack, unpack
from ..._core.inputs import Bits, Matrix
from ..._kernels.common.base import Pool
from ..._model.errors import ErrorMap
from ..._model.faults import Faults, merged, parity_matrix, usual_effect
from ..._model.plan import plan_for
from ..options import FaultOptions
from .explanation import Explainer
from .predictor import Answers, Predictor
from .settings import fault_settings, parse_fault_method
from .shot_priors import ShotPriors
from .stream import Stream
from .tables import Tables
from .windows import (
    Sliding,
    Timeline,
    WindowTables,
    count_rounds,
    one_window,
    periodic_tables,
    sliding_of,
)

if TYPE_CHECKING:
    import stim
    from typing_extensions import Unpack

Flags = NDArray[np.bool_]
Gaps = NDArray[np.float64]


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
        **options: Settings of the stages, as for `FaultDecoder`.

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
        text = unflattened_text(circuit) if sliding else ModelText.of(error_model_of(circuit))
        self._build(text, method, both_bases, options, sliding)

    @classmethod
    def _of_model(
        cls,
        model: ModelText | Faults,
        method: str | None,
        sliding: Sliding | None = None,
        both_bases: bool = True,
        **options: Any,
    ) -> "CircuitDecoder":
        decoder = cls.__new__(cls)
        decoder._build(model, method, both_bases, options, sliding)
        return decoder

    def _build(
        self,
        model: ModelText | Faults,
        method: Any,
        both_bases: bool,
        options: Any,
        sliding: Sliding | None = None,
    ) -> None:
        self._model, self._names, self._sliding = model, parse_fault_method(method), sliding
        self._both_bases, self._options = both_bases, options
        tables: Tables | WindowTables | None = None
        if sliding and isinstance(model, ModelText):
            self._sizes = model.detectors, model.observables
            periodic = PeriodicModel(model)
            tables = periodic_tables(periodic, sliding, both_bases, self._names, options)
            if not tables and self._timeline.count > sliding.window + 1:
                tables = WindowTables(self._timeline, sliding, self._names, options)
        if not tables:
            faults = self._errors.source
            self._sizes = faults.detectors.shape[0], faults.observables.shape[0]
            tables = Tables(
                self._errors.plan, self._names, options, usual_effect(faults), self._errors
            )
        self._predictor = Predictor(tables)

    @cached_property
    def _timeline(self) -> Timeline:
        given = self._sliding and self._sliding.detector_rounds
        return Timeline(self._model_text().within_limits(), self._both_bases, given)

    @cached_property
    def _errors(self) -> ErrorMap:
        if self._sliding:
            return ErrorMap(self._timeline.faults, self._timeline.plan)
        faults = self._model if isinstance(self._model, Faults) else self._model.faults()
        return ErrorMap(require_observables(faults), plan_for(merged(faults), self._both_bases))

    @cached_property
    def error_model(self) -> "stim.DetectorErrorModel":
        """The flattened model. `explain` and `error_rate` count its errors, in order."""
        model = self._model_text().within_limits().parsed()
        require_size(model.num_errors, "faults")
        return model.flattened()

    def _model_text(self) -> ModelText:
        model = self._model
        return model if isinstance(model, ModelText) else ModelText.of(as_error_model(model))

    def _predict(self, rows: Bits, threads: int, gaps: bool, error_rate: Matrix | None) -> Answers:
        if gaps:
            self._refuse_windows("gaps")
        priors = self._priors(error_rate, len(rows))
        predictor = self._predictor_with_priors if priors else self._predictor
        return predictor.predict(rows, threads, gaps=gaps, priors=priors)

    @cached_property
    def _predictor_with_priors(self) -> Predictor:
        if not (self._sliding and isinstance(self._predictor.tables, WindowTables)):
            return self._predictor
        return Predictor(
            WindowTables(self._timeline, self._sliding, self._names, self._options, self._errors)
        )

    def _refuse_windows(self, what: str) -> None:
        if isinstance(self._predictor.tables, WindowTables):
            raise ValueError(
                f"{what} need the whole shot, which a window never sees; "
                "expected a decoder without window="
            )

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
        return Stream(self._stream_pool, *self._sizes, shots)

    @cached_property
    def _stream_pool(self) -> Pool:
        if isinstance(self._predictor.tables, WindowTables):
            return self._predictor.pool
        count = (
            self._timeline.count
            if self._sliding
            else count_rounds(self._errors.plan, self._model_text())
        )
        return Pool(partial(one_window, self._predictor.tables, self.num_detectors, count))

    @property
    def method(self) -> str:
        """The stages, joined by "+"."""
        return "+".join(self._names)

    @property
    def num_detectors(self) -> int:
        return self._sizes[0]

    @property
    def num_observables(self) -> int:
        return self._sizes[1]

    @overload
    def predict(
        self,
        events: ArrayLike,
        *,
        return_gap: Literal[False] = ...,
        error_rate: Matrix | None = ...,
    ) -> Bits: ...

    @overload
    def predict(
        self, events: ArrayLike, *, return_gap: Literal[True], error_rate: Matrix | None = ...
    ) -> tuple[Bits, float]: ...

    def predict(
        self, events: ArrayLike, *, return_gap: bool = False, error_rate: Matrix | None = None
    ) -> Bits | tuple[Bits, float]:
        """One byte for each observable, from one bit for each detector; and on request the gap.

        `error_rate` is as for `predict_batch`.
        """
        row = pack(inputs.one_syndrome(events, self.num_detectors, inputs.EVENTS))[None]
        found = self._predict(row, 1, return_gap, error_rate)
        prediction = unpack(found.flips[0], self.num_observables)
        return prediction if found.gaps is None else (prediction, float(found.gaps[0]))

    def explain(self, events: ArrayLike, *, error_rate: Matrix | None = None) -> NDArray[np.intp]:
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
        [errors] = self._explain_rows(row, 1, self._priors(error_rate, 1))
        if errors is None:
            raise ValueError(
                f"the shot halts: {self.method} found no errors of the model that give these "
                "events; expected events that the model can give, and a method with repair"
            )
        return errors

    def _explain_rows(
        self, rows: Bits, threads: int, priors: ShotPriors | None = None
    ) -> list[NDArray[np.intp] | None]:
        self._refuse_windows("explanations")
        answers = self._predictor.predict(rows, threads, corrections=True, priors=priors)
        return list(self._explainer.explain(rows, answers, priors))

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self._errors)

    def _priors(self, error_rate: Matrix | None, shots: int) -> ShotPriors | None:
        return None if error_rate is None else ShotPriors(error_rate, self._errors, shots)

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
        """
        rows = inputs.syndrome_rows(events, self.num_detectors, bit_packed_shots, inputs.EVENTS)
        flips, converged, gaps, _ = self._predict(
            rows if bit_packed_shots else pack(rows), threads, return_gaps, error_rate
        )
        if not bit_packed_predictions:
            flips = unpack(flips, self.num_observables)
        extras = [converged] * bool(return_converged) + [gaps] * bool(return_gaps)
        return (flips, *extras) if extras else flips

    # The names that qldpc calls.
    decode_observables = predict
    decode_observables_batch = predict_batch

    def __repr__(self) -> str:
        return (
            f"<CircuitDecoder {self.method} for {self.num_detectors} detectors, {self._describe()}>"
        )

    def _describe(self) -> str:
        if isinstance(self._predictor.tables, WindowTables):
            return self._predictor.tables.describe()
        text = self._errors.plan.describe()
        if self._sliding:
            text += f", {self._timeline.count} rounds {self._timeline.source}, in one window"
        return text

    def __getstate__(self) -> dict[str, Any]:
        settings = {"both_bases": self._both_bases, **self._options}
        sliding = self._sliding and tuple(self._sliding)
        model = tuple(self._model_text())
        return {
            "format": 2,
            "model": model,
            "method": self.method,
            "settings": settings,
            "sliding": sliding,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        model: ModelText | Faults
        if state["format"] == 1:
            detectors, observables = (
                parity_matrix(np.array(rows), np.array(starts), height)
                for rows, starts, height in state["matrices"]
            )
            model = Faults(detectors, observables, state["rates"])
        else:
            model = ModelText(*state["model"])
        options, sliding = dict(state["settings"]), state.get("sliding")
        self._build(
            model,
            state["method"],
            options.pop("both_bases"),
            options,
            sliding and Sliding(*sliding),
        )


def check_settings(method: Any, *, both_bases: Any = True, **options: Any) -> None:
    inputs.true_or_false(both_bases, "both_bases")
    fault_settings(parse_fault_method(method), options)
