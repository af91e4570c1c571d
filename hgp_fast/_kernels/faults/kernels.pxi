# Everything of the fault engine. It is compiled once for each instruction set.
cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memmove, memset

from hgp_fast._kernels.common.base cimport *
from hgp_fast._kernels.common.graph cimport *
from hgp_fast._kernels.common.simd cimport *

import numpy as np

include "../common/bits.pxi"
include "../common/frontier.pxi"
include "../common/cycles.pxi"
include "../common/region_solver.pxi"
include "../common/merger.pxi"
include "../common/memory.pxi"
include "matrix.pxi"
include "lanes.pxi"
include "solo.pxi"
include "shot_priors.pxi"
include "patch.pxi"
include "retry.pxi"
include "rivals.pxi"
include "engine.pxi"
include "offers.pxi"
include "solo_coupling.pxi"
include "coupling.pxi"
