# Everything that is compiled once for each instruction set.
cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memmove, memset

from hgp_fast._kernels.common.base cimport *
from hgp_fast._kernels.common.graph cimport *
from hgp_fast._kernels.common.simd cimport *
from hgp_fast._kernels.product.core cimport *

include "../common/bits.pxi"
include "../common/bucket_queue.pxi"
include "../common/frontier.pxi"
include "../common/cycles.pxi"
include "../common/local_osd.pxi"
include "../common/merger.pxi"
include "../common/memory.pxi"
include "bit_matrix.pxi"
include "flat_bits.pxi"
include "pipeline.pxi"
include "paper_ssf/scorers.pxi"
include "paper_ssf/stage.pxi"
include "ssf/scorer.pxi"
include "ssf/sweeps.pxi"
include "ssf/tallies.pxi"
include "ssf/stage.pxi"
include "bp/messages.pxi"
include "bp/crowd.pxi"
include "bp/stage.pxi"
include "repair/line_decoder.pxi"
include "repair/lines.pxi"
include "repair/regions.pxi"
include "repair/retry.pxi"
include "pauli.pxi"
