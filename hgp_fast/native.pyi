from typing_extensions import CapsuleType

from ._decoders.faults.circuit_decoder import CircuitDecoder
from ._decoders.product.decoder import Decoder

class NativeDecoder:
    """Its methods are for Cython alone: see native.pxd."""

    def __init__(self, decoder: Decoder) -> None: ...
    @property
    def num_checks(self) -> int: ...
    @property
    def num_qubits(self) -> int: ...

class NativeCircuitDecoder:
    """Its methods are for Cython alone: see native.pxd."""

    def __init__(self, decoder: CircuitDecoder) -> None: ...
    @property
    def num_detectors(self) -> int: ...
    @property
    def num_observables(self) -> int: ...
    @property
    def num_measurements(self) -> int: ...

def capsule(decoder: Decoder | CircuitDecoder) -> CapsuleType:
    """A PyCapsule that owns a struct of hgp_fast.h. The embedding guide has an example."""
