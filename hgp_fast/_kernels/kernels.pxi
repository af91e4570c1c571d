# Everything that is compiled once for each instruction set.
cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from hgp_fast._kernels.core cimport *
from hgp_fast._kernels.simd cimport *

include "bit_matrix.pxi"
include "flat_bits.pxi"
include "bucket_queue.pxi"
include "pipeline.pxi"
include "paper_scorers.pxi"
include "paper_ssf.pxi"
include "ssf_scorer.pxi"
include "ssf_sweeps.pxi"
include "ssf_tallies.pxi"
include "ssf.pxi"
include "bp_messages.pxi"
include "bp.pxi"
include "line_decoder.pxi"
include "repair.pxi"
include "local_solver.pxi"
include "merger.pxi"
include "retry.pxi"
