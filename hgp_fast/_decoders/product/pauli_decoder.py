"""The decoder of both error types at once."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._codes.hgp import HgpCode, require_code
from ..._core import inputs
from ..._core.bits import pack, unpack
from ..._core.inputs import Bits, Rates, Words
from ..._kernels.common.base import Pool
from ..batch import run_batch
from ..methods import reject_unused_options
from ..options import ProductOptions
from .pauli_channel import cost_rows, marginal, pauli_rates
from .stages import STAGES, option_names, parse_method, pipeline_factory
from .stages.problem import Problem

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Raise it when a change to the coupling alters any correction: see docs/architecture.md.
REVISION = 2


class PauliCorrection(NamedTuple):
    """Where to apply X, and where Z. A qubit in both gets Y.

    >>> import numpy as np, hgp_fast as hf
    >>> found = hf.PauliCorrection(x=np.array([1, 1, 0]), z=np.array([0, 1, 1]))
    >>> "".join("IXZY"[pauli] for pauli in found.x + 2 * found.z)
    'XYZ'
    """

    x: Bits
    z: Bits


def parse_pauli_method(method: Any, code: HgpCode) -> list[str]:
    return min((parse_method(method, code._product(kind)) for kind in "XZ"), key=len)


class PauliDecoder:
    """Decodes X and Z errors of a hypergraph product code together, so that Y errors count once.

    The syndromes are keyword-only, and named for the matrices that give them. A result depends on
    the input and the settings alone. Decoders pickle, and threads may share one.

    Args:
        code: The code.
        method: As for `Decoder`.
        error_rate: A depolarizing rate or (px, py, pz), for all qubits or for each.
        both_bases: False decodes the two types apart.
        **options: Settings of the stages, as for `Decoder`.

    >>> import numpy as np, hgp_fast as hf
    >>> code = hf.bundled_code("peg34_900")
    >>> x, z = np.zeros((2, code.n), dtype=np.uint8)
    >>> x[[3, 141]] = z[[141, 592]] = 1
    >>> decoder = hf.PauliDecoder(code, error_rate=0.06)
    >>> found = decoder.decode(hx_syndrome=code.hx @ z % 2, hz_syndrome=code.hz @ x % 2)
    >>> found.x.nonzero()[0].tolist(), found.z.nonzero()[0].tolist()
    ([3, 141], [141, 592])
    """

    def __init__(
        self,
        code: HgpCode,
        method: str | None = None,
        *,
        error_rate: ArrayLike,
        both_bases: bool = True,
        **options: "Unpack[ProductOptions]",
    ) -> None:
        self._code = require_code(code)
        self._names = parse_pauli_method(method, code)
        reject_unused_options(self._names, options, option_names(self._names))
        self._rates = pauli_rates(error_rate, code.n)
        self._settings = {"both_bases": inputs.true_or_false(both_bases, "both_bases"), **options}
        self._checks = [code._product(kind).num_checks for kind in "XZ"]
        self._pool = _pool_for(code, self._names, self._rates, both_bases, options)

    @property
    def code(self) -> HgpCode:
        return self._code

    @property
    def method(self) -> str:
        """The stages, joined by "+"."""
        return "+".join(self._names)

    def decode(
        self, *, hx_syndrome: ArrayLike, hz_syndrome: ArrayLike, erased: ArrayLike | None = None
    ) -> PauliCorrection:
        """The corrections `x` and `z`, one byte for each qubit.

        Args:
            hx_syndrome: `code.hx` times the Z errors, mod 2.
            hz_syndrome: `code.hz` times the X errors, mod 2.
            erased: True for each qubit that suffered I, X, Y or Z with equal probability.
        """

        def row(values: ArrayLike, length: int, name: str, bit: str = "check") -> Bits:
            return pack(inputs.one_syndrome(values, length, Words(name, name, bit)))[None]

        syndromes = [
            row(hz_syndrome, self._checks[0], "hz_syndrome"),
            row(hx_syndrome, self._checks[1], "hx_syndrome"),
        ]
        mask = None if erased is None else row(erased, self._code.n, "erased", "qubit")
        found = self._decode_packed(syndromes, mask, 1)[0]
        return PauliCorrection(*(unpack(each[0], self._code.n) for each in found))

    def decode_batch(
        self,
        *,
        hx_syndromes: ArrayLike,
        hz_syndromes: ArrayLike,
        erased: ArrayLike | None = None,
        bit_packed_shots: bool = False,
        bit_packed_corrections: bool = False,
        threads: int = 1,
        return_converged: bool = False,
    ) -> Any:
        """As `decode`, with a row for each shot. The other arguments are as for `Decoder`.

        `bit_packed_shots` covers `erased` too. With `return_converged` the result is a pair: the
        corrections, and a bool for each shot that is true where both have their syndromes.

        >>> import hgp_fast as hf
        >>> code = hf.bundled_code("peg34_900")
        >>> found = hf.PauliDecoder(code, error_rate=0.06).decode_batch(
        ...     hx_syndromes=code.hx.T[[3, 141]], hz_syndromes=code.hz.T[[592, 141]]
        ... )
        >>> found.z.nonzero()[1].tolist(), found.x.nonzero()[1].tolist()
        ([3, 141], [592, 141])
        """

        def rows(values: ArrayLike, length: int, name: str, bit: str = "check") -> Bits:
            array = inputs.syndrome_rows(values, length, bit_packed_shots, Words(name, name, bit))
            return array if bit_packed_shots else pack(array)

        syndromes = [
            rows(hz_syndromes, self._checks[0], "hz_syndromes"),
            rows(hx_syndromes, self._checks[1], "hx_syndromes"),
        ]
        mask = None if erased is None else rows(erased, self._code.n, "erased", "qubit")
        for name, other in (("hz_syndromes", syndromes[0]), ("erased", mask)):
            if other is not None and len(other) != len(syndromes[1]):
                raise ValueError(
                    f"{name} must have a row for each of the {len(syndromes[1])} shots of "
                    f"hx_syndromes, got {len(other)}"
                )
        found, converged = self._decode_packed(syndromes, mask, threads)
        if not bit_packed_corrections:
            found = PauliCorrection(*(unpack(each, self._code.n) for each in found))
        return (found, converged.view(bool)) if return_converged else found

    def __repr__(self) -> str:
        return f"<PauliDecoder {self.method} on {self._code.n} qubits>"

    def __getstate__(self) -> dict[str, Any]:
        rates = self._rates[:, 0] if self._rates.shape[1] == 1 else self._rates
        settings = {"error_rate": tuple(rates.tolist()), **self._settings}
        return {"format": 1, "code": self._code, "method": self.method, "settings": settings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        PauliDecoder.__init__(self, state["code"], state["method"], **state["settings"])

    def _decode_packed(
        self, syndromes: list[Bits], erased: Bits | None, threads: int
    ) -> tuple[PauliCorrection, Bits]:
        shots = len(syndromes[0])
        found = PauliCorrection(*np.empty((2, shots, (self._code.n + 7) // 8), dtype=np.uint8))
        converged = np.empty(shots, dtype=np.uint8)

        def decode_rows(pipeline: Any, start: int, stop: int, failures: Any) -> int:
            return pipeline.decode_rows(syndromes, erased, found, converged, start, stop, failures)

        run_batch(self._pool, decode_rows, shots, threads)
        return found, converged


def _pool_for(
    code: HgpCode, names: list[str], rates: Rates, both_bases: bool, options: Mapping[str, Any]
) -> Pool:
    vector_bound = any(STAGES[name].vector_bound for name in names)
    products = [code._product(kind) for kind in "XZ"]
    lanes = max(*products[0].grid_shape, *products[1].grid_shape)
    makers, costs, places = [], [], []
    for kind, product in zip("XZ", products, strict=True):
        problem = Problem(product, vector_bound, lanes)
        makers.append(pipeline_factory(problem, names, options, marginal(rates, kind)))
        place_of, size = problem.grid.places()
        places.append(place_of)
        costs.append(np.full((4, size), 16, dtype=np.uint8))
        costs[-1][:, place_of] = cost_rows(rates, kind)
    settings = {
        "linked": both_bases and all(marginal(rates, kind).any() for kind in "XZ"),
        "coupled": names[0] == "bp" and options.get("bp_schedule") != "flooding",
        "noiseless": not rates.any(),
    }
    joint = problem.kernels.PauliPipeline
    return Pool(lambda: joint([make() for make in makers], costs, places, settings))
