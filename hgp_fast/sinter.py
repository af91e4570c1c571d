"""Use hgp_fast from sinter. Needs the `sinter` extra.

On sinter's command line: --custom_decoders_module_function hgp_fast.sinter:decoders
"""

import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._circuits.capacity import code_capacity_circuit, has_only_data_errors
from ._circuits.decoding_model import DecodingModel
from ._circuits.error_models import USE_A_WINDOW, ModelText, advising, read_faults
from ._circuits.loops import unflattened_text
from ._circuits.models import has_loss, stims_model
from ._circuits.products import ErrorModel, find_product
from ._codes.hgp import HgpCode
from ._core import inputs
from ._core.bits import bit_matrix, pack
from ._core.extras import import_extra
from ._core.features import require_together
from ._core.inputs import Bits
from ._core.stored_names import publish
from ._decoders.faults.packed import PackedDecoder, check_settings
from ._decoders.faults.windows import Sliding, sliding_of
from ._decoders.methods import stage_names
from ._decoders.options import StageOptions
from ._decoders.product.decoder import Decoder
from ._model.faults import Faults, fault_keys, merged, usual_effect
from ._sampling.campaign import make_tasks
from ._sampling.experiments import make_experiments
from ._sampling.task import Task

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["SinterDecoder", "SinterSampler", "code_capacity_circuit", "decoders", "samplers"]

_sinter = import_extra("sinter", "sinter")


class SinterDecoder(_sinter.Decoder):  # type: ignore[name-defined]
    """Decodes any error model: as `Decoder` if it is a product, and else as `CircuitDecoder`.

    With `min_gap`, it discards the shots whose gap is lower. Then, or with a `window` or an
    `effort`, every model goes to `CircuitDecoder`. sinter resumes by a decoder's name, so give each
    setting its own.

    >>> import numpy as np, stim
    >>> from hgp_fast.sinter import SinterDecoder
    >>> model = stim.DetectorErrorModel("error(0.1) D0 L0")
    >>> compiled = SinterDecoder().compile_decoder_for_dem(dem=model)
    >>> events = np.array([[0], [1]], dtype=np.uint8)
    >>> compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events).tolist()
    [[0], [1]]
    """

    # For pickles from before these could be chosen.
    _both_bases = True
    _min_gap: float | None = None
    _sliding: Sliding | None = None

    def __init__(
        self,
        method: str | None = None,
        *,
        both_bases: bool = True,
        min_gap: float | None = None,
        window: int | None = None,
        commit: int | None = None,
        detector_rounds: ArrayLike | None = None,
        **options: "Unpack[StageOptions]",
    ) -> None:
        self._method = method
        self._options: dict[str, Any] = dict(options)
        self._both_bases = inputs.true_or_false(both_bases, "both_bases")
        # A bad setting is to raise here, not in a worker.
        self._min_gap = None if min_gap is None else inputs.real_number(min_gap, "min_gap", 0)
        self._sliding = sliding_of(window, commit, detector_rounds)
        require_together(window=self._sliding, gaps=min_gap is not None)
        if self._needs_faults:
            check_settings(method, **options)
        else:
            Decoder(HgpCode([[1, 1]]), method, error_rate=0.1, error_type="Z", **self._options)

    @property
    def _needs_faults(self) -> bool:
        is_chosen = self._min_gap is not None or self._sliding is not None
        return is_chosen or "effort" in self._options or "review" in stage_names(self._method, "")

    def compile_decoder_for_dem(self, *, dem: Any) -> Any:
        if self._sliding and dem.num_observables:
            return _CompiledDecoder(self._on_faults(unflattened_text(dem)))
        with advising(USE_A_WINDOW):
            return _CompiledDecoder(self._predictor(read_faults(dem), dem))

    def _on_faults(self, model: ModelText | Faults) -> Callable[[Bits], Bits]:
        check_settings(self._method, **self._options)
        least, settings = self._min_gap, (self._method, self._sliding, self._both_bases)
        decoder = PackedDecoder(DecodingModel(model), *settings, **self._options)

        def predict(events: Bits) -> Bits:
            rows = inputs.syndrome_rows(events, decoder.model.detectors, True, inputs.EVENTS)
            flips, _, gaps = decoder.decode(rows, gaps=least is not None)[:3]
            if gaps is None or least is None:
                return flips
            return np.column_stack([flips, (gaps < least).view(np.uint8)])

        return predict

    def _predictor(self, faults: Faults, dem: Any) -> Callable[[Bits], Bits]:
        least, (usual_events, usual_flips) = self._min_gap, map(pack, usual_effect(faults))
        if not self._needs_faults and (
            product := find_product(merged(faults), thin=has_only_data_errors(dem))
        ):
            on_product = self._on_product(product)
            return lambda events: on_product(events ^ usual_events) ^ usual_flips
        if not (faults.observables.nnz and (faults.detectors.nnz or least)):
            answer = np.pad(usual_flips, (0, int(least is not None)))
            return lambda events: np.tile(answer, (len(events), 1))
        return self._on_faults(faults)

    def _on_product(self, model: ErrorModel) -> Callable[[Bits], Bits]:
        code = HgpCode(model.product.column_code, model.product.row_code.T)
        decoder = Decoder(code, self._method, error_rate=model.error_rates, **self._options)
        observables = bit_matrix(model.observables)
        return lambda events: observables.multiply(
            decoder.decode_batch(events, bit_packed_shots=True, bit_packed_corrections=True)
        )


class _CompiledDecoder(_sinter.CompiledDecoder):  # type: ignore[name-defined]
    def __init__(self, predict: Callable[[Bits], Any]) -> None:
        self._predict = predict

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        return self._predict(bit_packed_detection_event_data)


class SinterSampler(_sinter.Sampler):  # type: ignore[name-defined]
    """Samples and decodes a task's circuit itself, so that its lost atoms count.

    sinter's own sampler ignores `I_ERROR[loss]`. The arguments are those of `CircuitDecoder`.

    >>> import sinter, hgp_fast as hf
    >>> from hgp_fast.sinter import SinterSampler
    >>> code = hf.HgpCode(hf.peg(12, 3, 4))
    >>> circuit = hf.memory_circuit(code, rounds=2, error_rate=1e-3, loss_rate=1e-3)
    >>> SinterSampler().compiled_sampler_for_task(sinter.Task(circuit=circuit)).sample(20).shots
    20
    """

    def __init__(self, method: str | None = None, **settings: Any) -> None:
        self._method, self._settings = method, settings
        # A bad setting is to raise here, not in a worker.
        sliding_of(*map(settings.get, Sliding._fields))
        check_settings(method, **self._options)

    @property
    def _options(self) -> dict[str, Any]:
        return {key: value for key, value in self._settings.items() if key not in Sliding._fields}

    def compiled_sampler_for_task(self, task: Any) -> Any:
        if task.postselection_mask is not None or task.postselected_observables_mask is not None:
            raise ValueError("SinterSampler does not post-select; expected a task without masks")
        settings = {name: self._settings.get(name) for name in Sliding._fields}
        if not has_loss(task.circuit):
            settings["priors"] = task.detector_error_model
        elif not _is_model_of(task.detector_error_model, task.circuit):
            raise ValueError(
                "the task has an error model that is not its circuit's, and that cannot say where "
                "atoms are lost; expected no other model, or simulate with a circuit as priors="
            )
        [experiment] = make_experiments(task.circuit, None, None, secrets.randbits(63), **settings)
        return _CompiledSampler(make_tasks([experiment], self._method, self._options)[0])


def _is_model_of(model: Any, circuit: Any) -> bool:
    if model is None:
        return True
    own, given = (merged(read_faults(each)) for each in (stims_model(circuit), model))
    return np.array_equal(fault_keys(own), fault_keys(given)) and np.allclose(
        own.rates, given.rates, atol=0
    )


class _CompiledSampler(_sinter.CompiledSampler):  # type: ignore[name-defined]
    def __init__(self, task: Task) -> None:
        self._task, self._done = task, 0

    def sample(self, suggested_shots: int) -> Any:
        chunk = self._task.run(self._done, suggested_shots)
        self._done += suggested_shots
        return _sinter.AnonTaskStats(
            shots=chunk.shots, errors=len(chunk.failed), seconds=chunk.total_seconds
        )


def samplers() -> dict[str, SinterSampler]:
    """`hgp_fast_loss`, for circuits with lost atoms.

    >>> from hgp_fast.sinter import samplers
    >>> list(samplers())  # for sinter.collect(custom_decoders=...)
    ['hgp_fast_loss']
    """
    return {"hgp_fast_loss": SinterSampler()}


def decoders() -> dict[str, SinterDecoder]:
    """`hgp_fast` for the default method, and `hgp_fast_bp_repair` for the quick one.

    `hgp_fast_ssf`, `_ssf_pal` and `_ssf_repair` take products with perfect syndromes only.

    >>> from hgp_fast.sinter import decoders
    >>> list(decoders())[:2]  # for sinter.collect(custom_decoders=...)
    ['hgp_fast', 'hgp_fast_bp_repair']
    """
    named = {
        "hgp_fast_" + method.replace("+", "_"): SinterDecoder(method)
        for method in ("bp+repair", "ssf", "ssf+pal", "ssf+repair")
    }
    return {"hgp_fast": SinterDecoder(), **named}


publish(__name__)
