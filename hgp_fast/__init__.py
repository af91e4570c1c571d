"""Fast decoders for hypergraph product codes."""

from ._circuits.add_noise import add_noise
from ._circuits.memory import memory_circuit
from ._circuits.noise import Noise
from ._codes.bundled import bundled_code
from ._codes.css import CssCode
from ._codes.hgp import HgpCode
from ._codes.peg import peg
from ._core.headers import get_include
from ._core.stored_names import publish
from ._decoders.faults.circuit_decoder import CircuitDecoder
from ._decoders.faults.distance import lightest_logical
from ._decoders.faults.fault_decoder import FaultDecoder
from ._decoders.faults.windows import Sliding as _Sliding
from ._decoders.matrix_decoder import DecodeResult
from ._decoders.product.decoder import Decoder
from ._decoders.product.pauli_decoder import PauliCorrection, PauliDecoder
from ._files import load_matrix
from ._rare_events.run import estimate
from ._rare_events.summary import Estimate
from ._sampling.campaign import simulate
from ._sampling.gap_counts import GapCount as _GapCount
from ._sampling.shots import Shots, sample
from ._sampling.stats import Stats
from ._sampling.stopping import calibrate_pal
from ._version import __version__

__all__ = [
    "CircuitDecoder",
    "CssCode",
    "DecodeResult",
    "Decoder",
    "Estimate",
    "FaultDecoder",
    "HgpCode",
    "Noise",
    "PauliCorrection",
    "PauliDecoder",
    "Shots",
    "Stats",
    "__version__",
    "add_noise",
    "bundled_code",
    "calibrate_pal",
    "estimate",
    "get_include",
    "lightest_logical",
    "load_matrix",
    "memory_circuit",
    "peg",
    "sample",
    "simulate",
]

publish(__name__, _GapCount, _Sliding)
