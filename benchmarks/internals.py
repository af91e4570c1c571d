"""The private names that benchmarks share, for jobs that no public call does.

A part that measures a private step imports it itself: lines.py, loss.py, heralds.py and tuning.py.
"""

from hgp_fast import _kernels as kernels
from hgp_fast._circuits.models import faults_of, load_model, require_observables
from hgp_fast._circuits.scaling import nominal_rate, scaled
from hgp_fast._codes import gf2
from hgp_fast._codes.bundled import bundled_names
from hgp_fast._core.bits import bit_matrix
from hgp_fast._core.inputs import one_probability
from hgp_fast._model.bases import split_bases
from hgp_fast._model.faults import merged
from hgp_fast._plots.drawing import draw_rates, draw_trade_offs, error_bars, new_figure, trade_offs
from hgp_fast._sampling.gap_counts import count_gaps
from hgp_fast._sampling.noise import Noise, stream_key
from hgp_fast._sampling.stopping import covering_lines, halted_shots

__all__ = [
    "Noise",
    "bit_matrix",
    "bundled_names",
    "count_gaps",
    "covering_lines",
    "draw_rates",
    "draw_trade_offs",
    "error_bars",
    "faults_of",
    "gf2",
    "halted_shots",
    "kernels",
    "load_model",
    "merged",
    "new_figure",
    "nominal_rate",
    "one_probability",
    "require_observables",
    "scaled",
    "split_bases",
    "stream_key",
    "trade_offs",
]
