from ._codes.hgp import HgpCode
from ._codes.peg import peg
from ._decoder import Decoder, DecodeResult
from ._files import load_matrix
from ._codes.bundled import bundled_code
