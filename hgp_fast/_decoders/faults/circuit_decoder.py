"""The decoder of stim circuits: detection events in, observable flips out."""

import warnings
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._circuits.error_models import (
    USE_A_WINDOW,
    ModelText,
    advising,
    as_error_model,
    require_size,
)
from ..._circuits.loops import unflattened_text
from ..._circuits.models import error_model_of, has_loss
from ..._circuits.periodic import PeriodicModel
from ..._circuits.tags import warn_of_tags
from ..._core import inputs
from ..._core.bits import pack, unpack
from ..._core.inputs import Bits, Matrix
from ..._kernels.common.base import Pool
from ..._model.errors import ErrorMap
from ..._model.faults import Faults, parity_matrix, usual_effect
from ..options import FaultOptions
from .explanation import Explainer
from .loss import LossModel, require_no_loss
from .loss_stream import LossStream
from .predictor import Answers, Predictor
from .settings import fault_settings, parse_fault_method
from .shot_priors import Reports, ShotPriors
from .stream import Stream
from .tables import Tables, planned
from .windows import (
    SHORTENS_LOOPS,
    Sliding,
    Timeline,
    WindowTables,
    one_window,
    periodic_tables,
    refuse_window,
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
        warn_of_tags(circuit)
        model: ModelText | LossModel
        is_lossy = has_loss(circuit)
        with advising(SHORTENS_LOOPS if sliding or is_lossy else USE_A_WINDOW):
            if is_lossy:
                model = LossModel(circuit)
            elif sliding:
                model = unflattened_text(circuit)
            else:
                model = ModelText.of(error_model_of(circuit))
            self._build(model, method, both_bases, options, sliding)
        self._warn_of_window()

    def _warn_of_window(self) -> None:
        tables = self._predictor.tables
        if isinstance(tables, WindowTables):
            doubts = tables.doubts
        else:
            doubts = list(self._timeline.doubts(self._sliding)) if self._sliding else []
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=3)

    @property
    def _is_regular(self) -> bool:
        """Whether the rounds and the bases were plain to see."""
        if isinstance(self._predictor.tables, WindowTables):
            return self._predictor.tables.is_regular
        is_declared = not self._sliding or self._timeline.found.is_declared
        return is_declared and not self._errors.plan.rejoined

    @classmethod
    def _of_model(
        cls,
        model: ModelText | Faults | LossModel,
        method: str | None,
        sliding: Sliding | None = None,
        both_bases: bool = True,
        **options: Any,
    ) -> "CircuitDecoder":
        decoder = cls.__new__(cls)
        with advising(SHORTENS_LOOPS if sliding else USE_A_WINDOW):
            decoder._build(model, method, both_bases, options, sliding)
        decoder._warn_of_window()
        return decoder

    def _build(
        self,
        model: ModelText | Faults | LossModel,
        method: Any,
        both_bases: bool,
        options: Any,
        sliding: Sliding | None = None,
    ) -> None:
        self._loss = model if isinstance(model, LossModel) else None
        self._model = model.faults if isinstance(model, LossModel) else model
        self._names, self._sliding = parse_fault_method(method), sliding
        self._both_bases, self._options = both_bases, options
        tables: Tables | WindowTables | None = None
        if sliding and isinstance(model, ModelText):
            self._sizes = model.detectors, model.observables
            tables = periodic_tables(
                PeriodicModel(model), sliding, both_bases, self._names, options
            )
        if not tables:
            errors, faults = self._errors, self._errors.source
            self._sizes = faults.detectors.shape[0], faults.observables.shape[0]
            if sliding and self._timeline.slides(sliding):
                tables = WindowTables(
                    self._timeline, sliding, self._names, options, errors if self._loss else None
                )
            else:
                tables = Tables(errors.plan, self._names, options, usual_effect(faults), errors)
        self._predictor = Predictor(tables)

    @cached_property
    def _timeline(self) -> Timeline:
        text = self._loss.text if self._loss else self._model_text()
        return Timeline(text, self._errors, self._sliding and self._sliding.detector_rounds)

    @cached_property
    def _errors(self) -> ErrorMap:
        model = self._model
        faults = model if isinstance(model, Faults) else model.within_limits().faults()
        return planned(faults, self._both_bases, bool(self._loss))

    @cached_property
    def error_model(self) -> "stim.DetectorErrorModel":
        """The flattened model. `explain` and `error_rate` count its errors, in order."""
        model = self._model_text().within_limits().parsed()
        require_size(model.num_errors, "faults")
        return model.flattened()

    def _model_text(self) -> ModelText:
        model = self._model
        return model if isinstance(model, ModelText) else ModelText.of(as_error_model(model))

    def _predict(self, rows: Bits, threads: int, gaps: bool, priors: ShotPriors | None) -> Answers:
        if gaps:
            self._refuse_windows("gaps")
        predictor = self._predictor_with_priors if priors else self._predictor
        return predictor.predict(rows, threads, gaps=gaps, priors=priors)

    @cached_property
    def _predictor_with_priors(self) -> Predictor:
        if self._loss or not (self._sliding and self._slides):
            return self._predictor
        return Predictor(
            WindowTables(self._timeline, self._sliding, self._names, self._options, self._errors)
        )

    @property
    def _slides(self) -> bool:
        return isinstance(self._predictor.tables, WindowTables)

    def _refuse_windows(self, what: str) -> None:
        if self._slides:
            refuse_window(f"{what} need")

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
        if not self._loss:
            return Stream(self._stream_pool, *self._sizes, shots)
        return LossStream(
            self._stream_pool, *self._sizes, shots, self._loss, self._predictor, self._errors
        )

    @cached_property
    def _stream_pool(self) -> Pool:
        if isinstance(self._predictor.tables, WindowTables):
            return self._predictor.pool
        return Pool(
            partial(
                one_window, self._predictor.tables, self.num_detectors, self._timeline.found.total
            )
        )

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
        priors = self._priors(error_rate, _as_row(lost), 1)
        if not (priors or return_gap):
            return self._predictor.predict_shot(bits, self.num_observables)
        found = self._predict(pack(bits)[None], 1, return_gap, priors)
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
        [errors] = self._explain_rows(row, 1, self._priors(error_rate, _as_row(lost), 1))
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

    def _priors(
        self, error_rate: Matrix | None, lost: Any, shots: int, packed: bool = False
    ) -> ShotPriors | None:
        if self._loss:
            reports = Reports(self._loss, self._loss.reports(lost, shots, packed), not self._slides)
            return ShotPriors(error_rate, self._errors, shots, reports)
        require_no_loss(lost)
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
        flips, converged, gaps, _ = self._predict(
            rows if bit_packed_shots else pack(rows),
            threads,
            return_gaps,
            self._priors(error_rate, lost, len(rows), bit_packed_shots),
        )
        if not bit_packed_predictions:
            flips = unpack(flips, self.num_observables)
        extras = [converged] * bool(return_converged) + [gaps] * bool(return_gaps)
        return (flips, *extras) if extras else flips

    # The names that qldpc calls.
    decode_observables = predict
    decode_observables_batch = predict_batch

    def __repr__(self) -> str:
        text = self._describe() + ", with lost atoms" * bool(self._loss)
        return f"<CircuitDecoder {self.method} for {self.num_detectors} detectors, {text}>"

    def _describe(self) -> str:
        if isinstance(self._predictor.tables, WindowTables):
            return self._predictor.tables.describe()
        text = self._errors.plan.describe()
        if self._sliding:
            found = self._timeline.found
            text += f", {found.total} rounds {found.source}, in one window"
        return text

    def __getstate__(self) -> dict[str, Any]:
        settings = {"both_bases": self._both_bases, **self._options}
        sliding = self._sliding and tuple(self._sliding)
        model = self._loss.circuit_text if self._loss else tuple(self._model_text())
        return {
            "format": 2,
            "model": model,
            "method": self.method,
            "settings": settings,
            "sliding": sliding,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        model: ModelText | Faults | LossModel
        if state["format"] == 1:
            detectors, observables = (
                parity_matrix(np.array(rows), np.array(starts), height)
                for rows, starts, height in state["matrices"]
            )
            model = Faults(detectors, observables, state["rates"])
        elif isinstance(state["model"], str):
            import stim

            model = LossModel(stim.Circuit(state["model"]))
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


def _as_row(lost: ArrayLike | None) -> Any:
    return None if lost is None else np.atleast_2d(inputs.numeric_array(lost, "lost"))


def check_settings(method: Any, *, both_bases: Any = True, **options: Any) -> None:
    inputs.true_or_false(both_bases, "both_bases")
    fault_settings(parse_fault_method(method), options)
