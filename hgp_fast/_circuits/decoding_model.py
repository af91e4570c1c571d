"""All that a decoder is built on. Each part is made when it is first needed, and then shared."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from .._model.errors import ErrorMap
from .._model.faults import Faults, merged
from .._model.plan import plan_for
from .._model.reports import Reports
from .error_models import ModelText, as_error_model
from .loops import PeriodicCircuit, unflattened_text
from .loss.model import LossModel
from .loss.program import Program
from .loss.route import Route, route_of
from .models import error_model_of, has_loss, require_observables, stims_model
from .periodic import Loops, PeriodicModel
from .text import exact_text


class DecodingModel:
    """`records` is 0 without loss."""

    records = 0

    def __init__(self, given: ModelText | Faults) -> None:
        self._given, self._errors = given, dict[bool, ErrorMap]()
        if isinstance(given, ModelText):
            self.detectors, self.observables = given.detectors, given.observables
        else:
            self.detectors, self.observables = given.detectors.shape[0], given.observables.shape[0]

    @property
    def loss(self) -> LossModel | None:
        return None

    @property
    def reports(self) -> Reports | None:
        return self.loss.reports if self.loss else None

    @property
    def text(self) -> ModelText:
        """It has `faults` as its errors."""
        given = self._given
        return given if isinstance(given, ModelText) else ModelText.of(as_error_model(given))

    @property
    def declared(self) -> ModelText:
        """It has the coordinates of the detectors."""
        return self.text

    @property
    def stored(self) -> Any:
        """What a pickle keeps."""
        return tuple(self.text)

    @cached_property
    def faults(self) -> Faults:
        """One for each error, with all loops written out."""
        given = self._given
        return given if isinstance(given, Faults) else given.within_limits().faults()

    @cached_property
    def merged(self) -> Faults:
        return merged(require_observables(self.faults))

    def errors(self, both_bases: bool) -> ErrorMap:
        if both_bases not in self._errors:
            plan = replace(plan_for(self.merged, both_bases), erasing=bool(self.loss))
            self._errors[both_bases] = ErrorMap(self.faults, plan)
        return self._errors[both_bases]

    @property
    def has_loops(self) -> bool:
        """Without reading them."""
        return isinstance(self._given, ModelText) and "{" in self._given.text

    @cached_property
    def loops(self) -> Loops | None:
        return PeriodicModel(self._given) if isinstance(self._given, ModelText) else None

    def shortened(self, times: list[int]) -> "DecodingModel":
        """With so many repeats of each segment of `loops`."""
        assert isinstance(self.loops, PeriodicModel)
        return DecodingModel(self.loops.shortened(times))


class LossyModel(DecodingModel):
    def __init__(self, circuit: Any) -> None:
        self._circuit, self._errors, self.records = circuit.copy(), {}, circuit.num_measurements
        self.detectors, self.observables = circuit.num_detectors, circuit.num_observables

    @cached_property
    def route(self) -> Route:
        return route_of(self._circuit)

    @cached_property
    def loss(self) -> LossModel:
        shared = vars(self).get("route")
        is_shared = shared and shared.program.records == self.records
        program = self.route.program if is_shared else Program(self._circuit)
        return LossModel(program, self.declared.faults())

    @property
    def text(self) -> ModelText:
        return ModelText.of(as_error_model(self.faults))

    @cached_property
    def declared(self) -> ModelText:
        return ModelText.of(stims_model(self._circuit))

    @property
    def stored(self) -> Any:
        return exact_text(self._circuit)

    @cached_property
    def faults(self) -> Faults:
        return self.loss.faults

    @property
    def has_loops(self) -> bool:
        return True

    @cached_property
    def loops(self) -> Loops | None:
        return PeriodicCircuit(self._circuit)

    def shortened(self, times: list[int]) -> DecodingModel:
        assert isinstance(self.loops, PeriodicCircuit)
        return LossyModel(self.loops.shortened(times))


def decoding_model(source: Any, keeps_loops: bool) -> DecodingModel:
    """Of a circuit or an error model. Only one that `keeps_loops` may be too long to write out."""
    if has_loss(source):
        return LossyModel(source)
    return DecodingModel(
        unflattened_text(source) if keeps_loops else ModelText.of(error_model_of(source))
    )
