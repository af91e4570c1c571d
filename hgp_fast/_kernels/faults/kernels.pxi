# Everything of the pipeline on faults: start with stages.pxi. It is compiled once for each
# instruction set.
cimport cython
from libc.math cimport INFINITY, llrint
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memmove, memset

from hgp_fast._kernels.common.base cimport *
from hgp_fast._kernels.common.graph cimport *
from hgp_fast._kernels.common.simd cimport *
from hgp_fast._kernels.faults.pipeline cimport *

import numpy as np

include "../common/bits.pxi"
include "../common/frontier.pxi"
include "../common/cycles.pxi"
include "../common/local_osd.pxi"
include "../common/merger.pxi"
include "../common/memory.pxi"
include "tables.pxi"
include "bp/batch.pxi"
include "bp/single.pxi"
include "shot_rates.pxi"
include "priors.pxi"
include "subproblem.pxi"
include "relay.pxi"
include "gap.pxi"
include "engine.pxi"
include "correlated_bp/messages.pxi"
include "correlated_bp/single.pxi"
include "correlated_bp/batch.pxi"
include "ensemble/messages.pxi"
include "ensemble/draws.pxi"
include "ensemble/joint_merger.pxi"
include "ensemble/ensemble.pxi"
include "stages.pxi"
