"""The compiled kernels, and the choice of instruction set."""

import importlib
import importlib.util
import os
from types import ModuleType
from typing import TYPE_CHECKING

if importlib.util.find_spec(f"{__name__}.core") is None:
    raise ImportError(
        f"hgp_fast in {os.path.dirname(os.path.dirname(__file__))} is not compiled: "
        "run `pip install -e .` in the checkout, or leave it to use an installed copy"
    )

from . import core

_VARIABLE = "HGP_FAST_SIMD"
forced = os.environ.get(_VARIABLE, "").strip().lower()


def available_instruction_sets() -> list[str]:
    """The builds that are installed and that this processor can run, widest first."""
    return [
        name
        for name in core.cpu_instruction_sets()
        if importlib.util.find_spec(f"{__name__}.{name}") is not None
    ]


def _chosen() -> str:
    available = available_instruction_sets()
    wanted = forced or available[0]
    if wanted not in available:
        raise ImportError(
            f"{_VARIABLE}={wanted} is not available here; expected one of {', '.join(available)}"
        )
    return wanted


INSTRUCTION_SET = _chosen()

if TYPE_CHECKING:
    from . import portable as active
else:
    active = importlib.import_module(f"{__name__}.{INSTRUCTION_SET}")


def fastest_build(lanes: int, vector_bound: bool) -> ModuleType:
    """512-bit vectors can slow the clock, so they pay only where they are full and much used."""
    if INSTRUCTION_SET == "avx512" and not forced and lanes <= (32 if vector_bound else 128):
        return importlib.import_module(f"{__name__}.avx2")
    return active
