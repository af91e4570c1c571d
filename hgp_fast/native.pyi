from ._decoders.product.decoder import Decoder

class NativeDecoder:
    """Its methods are for Cython alone: see native.pxd."""

    def __init__(self, decoder: Decoder) -> None: ...
    @property
    def num_checks(self) -> int: ...
    @property
    def num_qubits(self) -> int: ...
