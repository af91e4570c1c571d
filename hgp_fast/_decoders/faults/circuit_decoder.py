"""The decoder of stim circuits: detection events in, observable flips out."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._circuits.error_models import ModelText, as_error_model
from ..._circuits.models import error_model_of, require_observables
from ..._core import inputs
from ..._core.bits import pack, unpack
from ..._core.inputs import Bits, Matrix
from ..._model.errors import ErrorMap
from ..._model.faults import Faults, merged, parity_matrix, usual_effect
from ..._model.plan import plan_for
from ..options import FaultOptions
from .explanation import Explainer
from .predictor import Predictor
from .settings import fault_settings, parse_fault_method
from .shot_priors import ShotPriors
from .tables import Tables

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
        **options: "Unpack[FaultOptions]",
    ) -> None:
        check_settings(method, both_bases=both_bases, **options)  # before the slow part
        text = ModelText.of(error_model_of(circuit))
        self._build(require_observables(text.faults()), text, method, both_bases, options)

    @classmethod
    def _of_faults(
        cls, faults: Faults, method: str | None, both_bases: bool = True, **options: Any
    ) -> "CircuitDecoder":
        decoder = cls.__new__(cls)
        decoder._build(faults, None, method, both_bases, options)
        return decoder

    def _build(
        self, faults: Faults, text: ModelText | None, method: Any, both_bases: bool, options: Any
    ) -> None:
        self._faults, self._text, self._names = faults, text, parse_fault_method(method)
        self._settings = {"both_bases": both_bases, **options}
        self._plan = plan_for(merged(faults), both_bases)
        self._errors = ErrorMap(faults, self._plan)
        self._predictor = Predictor(
            Tables(self._plan, self._names, options, usual_effect(faults), self._errors)
        )

    @cached_property
    def error_model(self) -> "stim.DetectorErrorModel":
        """The flattened model. `explain` and `error_rate` count its errors, in order."""
        return self._model_text().parsed().flattened()

    def _model_text(self) -> ModelText:
        return self._text or ModelText.of(as_error_model(self._faults))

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
        found = self._predictor.predict(row, gaps=return_gap, priors=self._priors(error_rate, 1))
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
        flips, converged, gaps, _ = self._predictor.predict(
            rows if bit_packed_shots else pack(rows),
            threads,
            gaps=return_gaps,
            priors=self._priors(error_rate, len(rows)),
        )
        if not bit_packed_predictions:
            flips = unpack(flips, self.num_observables)
        extras = [converged] * bool(return_converged) + [gaps] * bool(return_gaps)
        return (flips, *extras) if extras else flips

    # The names that qldpc calls.
    decode_observables = predict
    decode_observables_batch = predict_batch

    def __repr__(self) -> str:
        plan = self._plan.describe()
        return f"<CircuitDecoder {self.method} for {self.num_detectors} detectors, {plan}>"

    def __getstate__(self) -> dict[str, Any]:
        model = tuple(self._model_text())
        return {"format": 2, "model": model, "method": self.method, "settings": self._settings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] == 1:
            detectors, observables = (
                parity_matrix(np.array(rows), np.array(starts), height)
                for rows, starts, height in state["matrices"]
            )
            text, faults = None, Faults(detectors, observables, state["rates"])
        else:
            text = ModelText(*state["model"])
            faults = text.faults()
        options = dict(state["settings"])
        self._build(faults, text, state["method"], options.pop("both_bases"), options)


def check_settings(method: Any, *, both_bases: Any = True, **options: Any) -> None:
    inputs.true_or_false(both_bases, "both_bases")
    fault_settings(parse_fault_method(method), options)
