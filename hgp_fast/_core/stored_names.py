"""The names under which pickles find our classes and functions."""

import sys
from types import ModuleType

# Modules that pickles of earlier releases name, and that have since moved.
_FORMER_MODULES = [
    "_circuits.decoder",
    "_circuits.distance",
    "_decoder",
    "_fault_decoder",
    "_matrix_decoder",
    "_pauli_decoder",
    "_simulation",
    "_simulation.campaign",
    "_simulation.estimates.run",
    "_simulation.gap_counts",
    "_simulation.stats",
    "_simulation.stopping",
]
_stand_in = ModuleType("former_modules")


def publish(module_name: str, *held: type) -> None:
    """Let new pickles name this public module, so that no later move matters.

    `held` are private classes that public objects hold. It has them with an underscore.
    """
    module = sys.modules[module_name]
    for kind in held:
        kind.__qualname__ = f"_{kind.__name__}"
    for stored in (*held, *(getattr(module, name) for name in module.__all__)):
        if callable(stored):
            stored.__module__ = module_name
            setattr(_stand_in, stored.__name__, stored)
    for name in _FORMER_MODULES:
        sys.modules[f"hgp_fast.{name}"] = _stand_in
