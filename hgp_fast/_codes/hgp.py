"""The hypergraph product code."""

from functools import cached_property
from typing import Any

import scipy.sparse as sp

from .._core.inputs import binary_matrix, one_of
from .css import CssCode, as_lists, digest_of, from_lists
from .product import Product
from .recover import product_of_pair, warn_if_checks


class HgpCode(CssCode):
    """The hypergraph product of two classical codes (Tillich and Zémor, arXiv:0903.0566).

    With seeds H1 (m1 by n1) and H2 (m2 by n2), in the order of bposd and qldpc::

                 n1 n2 qubits   m1 m2 qubits
        Hx = [    H1 ⊗ I     |    I ⊗ H2ᵀ   ]     m1 n2 checks, which detect Z errors
        Hz = [     I ⊗ H2    |   H1ᵀ ⊗ I    ]     n1 m2 checks, which detect X errors

    Args:
        h1: A binary matrix, dense or sparse, of any shape and rank.
        h2: The second seed. By default it is `h1`.

    >>> import hgp_fast as hf
    >>> hf.HgpCode([[1, 1, 0], [0, 1, 1]])
    <HgpCode [[13,1]] from seeds 2x3 and 2x3>
    """

    def __init__(self, h1: Any, h2: Any = None) -> None:
        first = binary_matrix(h1, "h1")
        second = first if h2 is None else binary_matrix(h2, "h2")
        warn_if_checks(first, second)
        self._z_errors = Product(first, second.T.tocsr())

    @classmethod
    def from_checks(cls, hx: Any, hz: Any) -> "HgpCode":
        """Recover a code from check matrices made elsewhere, such as by qldpc, bposd or quits.

        The result's `hx` and `hz` equal those given, but that a toric code gets a dropped
        redundant row back, with a warning. Raises ValueError if they are no product.

        >>> import hgp_fast as hf
        >>> code = hf.bundled_code("peg34_900")
        >>> hf.HgpCode.from_checks(code.hx, code.hz)
        <HgpCode [[900,36]] from seeds 18x24 and 18x24>
        """
        code = cls.__new__(cls)
        code._z_errors = product_of_pair(binary_matrix(hx, "hx"), binary_matrix(hz, "hz"))
        return code

    @property
    def h1(self) -> sp.csr_matrix:
        """The first seed. For a code from quits, HgpCode(h1, h2) has Hx and Hz exchanged."""
        return self._standard().column_code.copy()

    @property
    def h2(self) -> sp.csr_matrix:
        """The second seed."""
        return self._standard().row_code.T.tocsr(copy=True)

    @property
    def n(self) -> int:
        """The number of physical qubits."""
        return self._z_errors.num_qubits

    @cached_property
    def k(self) -> int:
        """The number of logical qubits."""
        return self._z_errors.count_logicals()

    @cached_property
    def hx(self) -> sp.csr_matrix:
        """The X checks."""
        return self._product("Z").check_matrix()

    @cached_property
    def hz(self) -> sp.csr_matrix:
        """The Z checks."""
        return self._product("X").check_matrix()

    @cached_property
    def lx(self) -> sp.csr_matrix:
        """The logical X operators, with `lx @ lz.T` the identity mod 2."""
        return self._product("Z").logical_checks()

    @cached_property
    def lz(self) -> sp.csr_matrix:
        """The logical Z operators."""
        return self._product("X").logical_checks()

    def __repr__(self) -> str:
        shapes = " and ".join("{}x{}".format(*seed.shape) for seed in (self.h1, self.h2))
        return f"<HgpCode [[{self.n},{self.k}]] from seeds {shapes}>"

    def __getstate__(self) -> dict[str, Any]:
        product = self._z_errors
        line_codes = list(map(as_lists, product.line_codes))
        return {"format": 1, "line_codes": line_codes, "columns_first": product.columns_first}

    def __setstate__(self, state: dict[str, Any]) -> None:
        column_code, row_code = map(from_lists, state["line_codes"])
        self._z_errors = Product(column_code, row_code, state["columns_first"])

    def _product(self, error_type: str) -> Product:
        is_z = one_of(error_type, "error_type", ("X", "Z")) == "Z"
        return self._z_errors if is_z else self._z_errors.dual()

    def _standard(self) -> Product:
        return self._product("Z" if self._z_errors.columns_first else "X")

    def _digest(self) -> str:
        return digest_of(bytes([self._z_errors.columns_first]), *self._z_errors.line_codes)


def require_code(code: Any) -> HgpCode:
    if isinstance(code, CssCode) and not isinstance(code, HgpCode):
        raise TypeError(
            "this needs a hypergraph product, got a CssCode; use HgpCode.from_checks(hx, hz) if it "
            "is one, and else FaultDecoder(code.hx) or CircuitDecoder"
        )
    if not isinstance(code, HgpCode):
        raise TypeError(
            f"code must be an HgpCode, got {type(code).__name__}; "
            "use HgpCode(seed) or HgpCode.from_checks(hx, hz)"
        )
    return code
