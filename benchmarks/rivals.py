"""Other people's decoders, set up as their users would."""

from typing import Any

import ldpc
import numpy as np
import scipy.sparse as sp

import hgp_fast as hf

from .models import Bits, Matrices

SCHEDULES = ["parallel", "serial"]


def _settings(rate: float, schedule: str) -> dict[str, Any]:
    # ldpc needs a prior above zero.
    prior = {"error_rate": max(rate, 1e-9), "schedule": schedule}
    return {"bp_method": "ms", "ms_scaling_factor": 0.75, "max_iter": 50, **prior}


def bp(code: hf.HgpCode, rate: float, schedule: str) -> Any:
    return ldpc.BpDecoder(code.hx.copy(), input_vector_type="syndrome", **_settings(rate, schedule))


def bp_osd(code: hf.HgpCode, rate: float, schedule: str, order: int = 7) -> Any:
    order = min(order, max(code.n - code.hx.shape[0], code.k))  # ldpc crashes above n - rank
    osd = {"osd_method": "osd_cs" if order else "osd_0", "osd_order": order}
    return ldpc.BpOsdDecoder(code.hx.copy(), **osd, **_settings(rate, schedule))


def bp_lsd(code: hf.HgpCode, rate: float, schedule: str) -> Any:
    return ldpc.BpLsdDecoder(code.hx.copy(), lsd_order=0, **_settings(rate, schedule))


def relay(code: hf.HgpCode, rate: float, solutions: int) -> Any:
    """As in Relay-BP's README, but with its default gamma0 and the scaling that ldpc gets.

    The README's gamma0 of 0.65 with no scaling is slower and less accurate on these codes.
    """
    import relay_bp

    return relay_bp.RelayDecoderF32(
        sp.csr_matrix(code.hx),
        error_priors=np.full(code.n, max(rate, 1e-9)),
        gamma0=0.1,
        alpha=0.75,
        pre_iter=80,
        num_sets=100,
        set_max_iter=60,
        gamma_dist_interval=(-0.24, 0.66),
        stop_nconv=solutions,
    )


def fault_relay(model: Matrices, solutions: int, legs: int = 300, **tuned: Any) -> Any:
    """`tuned` is from relay_tuning.py."""
    import relay_bp

    return relay_bp.RelayDecoderF32(
        model.checks,
        error_priors=model.rates,
        pre_iter=80,
        num_sets=legs,
        set_max_iter=60,
        stop_nconv=solutions,
        **tuned,
    )


def _fault_settings(model: Matrices) -> dict[str, Any]:
    priors = {"error_channel": model.rates.tolist(), "schedule": "serial"}
    return {"bp_method": "ms", "ms_scaling_factor": 0.75, "max_iter": 50, **priors}


def fault_bp_osd(model: Matrices) -> Any:
    rows, columns = model.checks.shape
    osd = {"osd_method": "osd_cs", "osd_order": min(7, max(columns - rows, 0))}
    return ldpc.BpOsdDecoder(model.checks, **osd, **_fault_settings(model))


def fault_bp_lsd(model: Matrices, **more: Any) -> Any:
    return ldpc.BpLsdDecoder(model.checks, lsd_order=0, **_fault_settings(model), **more)


class Tesseract:
    """With the short beam that its authors recommend: a beam of 15 that climbs, and 16 orders."""

    def __init__(self, dem: Any) -> None:
        import tesseract_decoder as library

        config = library.tesseract.TesseractConfig(
            dem=dem,
            pqlimit=200_000,
            det_beam=15,
            beam_climbing=True,
            no_revisit_dets=True,
            det_orders=library.utils.build_det_orders(dem, 16, library.utils.DetOrder.DetIndex),
        )
        self._decoder, self._faults = config.compile_decoder(), dem.num_errors

    def decode(self, syndrome: Bits) -> Bits:
        correction = np.zeros(self._faults, dtype=np.uint8)
        correction[self._decoder.decode_to_errors(syndrome.astype(bool))] = 1
        return correction
