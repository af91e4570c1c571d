"""Use hgp_fast from sinter. Needs the `sinter` extra.

On sinter's command line: --custom_decoders_module_function hgp_fast.sinter:decoders
"""

from typing import Any

from ._codes.hgp import HgpCode, require_code
from ._decoder import Decoder
from ._error_model import DATA_TAG, read_error_model
from ._extras import import_extra
from ._inputs import Bits, one_probability
from ._simulation.noise import bit_matrix

__all__ = ["SinterDecoder", "code_capacity_circuit", "decoders"]

_sinter = import_extra("sinter", "sinter")
_stim = import_extra("stim", "sinter")


def code_capacity_circuit(code: HgpCode, *, error_rate: float, error_type: str = "Z") -> Any:
    """A `stim.Circuit` of independent errors, a detector for each check, and all logicals."""
    product = require_code(code)._product(error_type)
    basis = "X" if error_type == "Z" else "Z"
    qubits = " ".join(map(str, range(code.n)))
    lines = [
        f"R{basis} {qubits}",
        f"{error_type}_ERROR[{DATA_TAG}]({one_probability(error_rate)!r}) {qubits}",
        f"M{basis} {qubits}",
    ]

    def records(support: list[int]) -> str:
        return " ".join(f"rec[{qubit - code.n}]" for qubit in support)

    for check, support in enumerate(product.check_matrix().tolil().rows):
        lines.append(f"DETECTOR{divmod(check, product.grid_shape[1])} {records(support)}")
    for logical, support in enumerate(product.logical_checks().tolil().rows):
        lines.append(f"OBSERVABLE_INCLUDE({logical}) {records(support)}")
    return _stim.Circuit("\n".join(lines))


class SinterDecoder(_sinter.Decoder):  # type: ignore[name-defined]
    """Finds the product and the priors in each error model. Arguments are as for `Decoder`.

    sinter resumes by a decoder's name, so give each setting a name of its own.
    """

    def __init__(self, method: str | None = None, **options: Any) -> None:
        self._method, self._options = method, options
        # A bad setting is to raise here, not in a worker.
        Decoder(HgpCode([[1, 1]]), method, error_rate=0.1, error_type="Z", **options)

    def compile_decoder_for_dem(self, *, dem: Any) -> Any:
        model = read_error_model(dem)
        code = HgpCode(model.product.column_code, model.product.row_code.T)
        decoder = Decoder(code, self._method, error_rate=model.error_rates, **self._options)
        return _CompiledDecoder(decoder, bit_matrix(model.observables))


class _CompiledDecoder(_sinter.CompiledDecoder):  # type: ignore[name-defined]
    def __init__(self, decoder: Decoder, observables: Any) -> None:
        self._decoder, self._observables = decoder, observables

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        corrections = self._decoder.decode_batch(
            bit_packed_detection_event_data, bit_packed_shots=True, bit_packed_corrections=True
        )
        return self._observables.multiply(corrections)


def decoders() -> dict[str, SinterDecoder]:
    """`hgp_fast` for the default method, and `hgp_fast_ssf`, `_ssf_pal` and `_ssf_repair`."""
    named = {
        "hgp_fast_" + method.replace("+", "_"): SinterDecoder(method)
        for method in ("ssf", "ssf+pal", "ssf+repair")
    }
    return {"hgp_fast": SinterDecoder(), **named}
