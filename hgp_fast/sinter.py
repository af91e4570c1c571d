"""Use hgp_fast from sinter. Needs the `sinter` extra.

On sinter's command line: --custom_decoders_module_function hgp_fast.sinter:decoders
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ._circuits import models
from ._circuits.capacity import code_capacity_circuit, has_only_data_errors
from ._circuits.decoder import CircuitDecoder, check_settings
from ._circuits.products import ErrorModel, find_product
from ._codes.hgp import HgpCode
from ._core import inputs
from ._core.bits import bit_matrix
from ._core.extras import import_extra
from ._core.inputs import Bits
from ._faults.model import merged
from ._product.decoder import Decoder

__all__ = ["SinterDecoder", "code_capacity_circuit", "decoders"]

_sinter = import_extra("sinter", "sinter")


class SinterDecoder(_sinter.Decoder):  # type: ignore[name-defined]
    """Decodes any error model: as `Decoder` if it is a product, and else as `CircuitDecoder`.

    sinter resumes by a decoder's name, so give each setting a name of its own.
    """

    _both_bases = True  # for pickles from before it could be chosen

    def __init__(
        self, method: str | None = None, *, both_bases: bool = True, **options: Any
    ) -> None:
        self._method, self._options = method, options
        self._both_bases = inputs.true_or_false(both_bases, "both_bases")
        # A bad setting is to raise here, not in a worker.
        Decoder(HgpCode([[1, 1]]), method, error_rate=0.1, error_type="Z", **options)

    def compile_decoder_for_dem(self, *, dem: Any) -> Any:
        faults = merged(models.faults_of(dem))
        if product := find_product(faults, thin=has_only_data_errors(dem)):
            return _CompiledDecoder(self._on_product(product))
        if not (faults.observables.nnz and faults.detectors.nnz):
            width = (dem.num_observables + 7) // 8
            return _CompiledDecoder(lambda events: np.zeros((len(events), width), dtype=np.uint8))
        check_settings(self._method, **self._options)
        decoder = CircuitDecoder._of_faults(faults, self._method, self._both_bases, **self._options)
        return _CompiledDecoder(
            partial(decoder.predict_batch, bit_packed_shots=True, bit_packed_predictions=True)
        )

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


def decoders() -> dict[str, SinterDecoder]:
    """`hgp_fast` for the default method, and `hgp_fast_bp_repair` for the quick one.

    `hgp_fast_ssf`, `_ssf_pal` and `_ssf_repair` take products with perfect syndromes only.
    """
    named = {
        "hgp_fast_" + method.replace("+", "_"): SinterDecoder(method)
        for method in ("bp+repair", "ssf", "ssf+pal", "ssf+repair")
    }
    return {"hgp_fast": SinterDecoder(), **named}
