"""Fast decoders for hypergraph product codes."""

from ._circuits.decoder import CircuitDecoder
from ._circuits.distance import lightest_logical
from ._circuits.memory import memory_circuit
from ._codes.bundled import bundled_code
from ._codes.hgp import HgpCode
from ._codes.peg import peg
from ._core.matrix_decoder import DecodeResult
from ._core.stored_names import publish
from ._faults.decoder import FaultDecoder
from ._files import load_matrix
from ._product.decoder import Decoder
from ._product.pauli_decoder import PauliCorrection, PauliDecoder
from ._simulation.campaign import simulate
from ._simulation.estimates.run import estimate
from ._simulation.estimates.summary import Estimate
from ._simulation.stats import Stats
from ._simulation.stopping import calibrate_pal
from ._version import __version__

__all__ = [
    "CircuitDecoder",
    "DecodeResult",
    "Decoder",
    "Estimate",
    "FaultDecoder",
    "HgpCode",
    "PauliCorrection",
    "PauliDecoder",
    "Stats",
    "__version__",
    "bundled_code",
    "calibrate_pal",
    "estimate",
    "lightest_logical",
    "load_matrix",
    "memory_circuit",
    "peg",
    "simulate",
]

publish(__name__)
