"""The names under which pickles find our classes."""

import sys

# Modules that pickles of earlier releases name, and that have since moved. Their classes are all
# public, so the package stands in for each.
_FORMER_MODULES = [
    "_circuits.decoder",
    "_decoder",
    "_fault_decoder",
    "_matrix_decoder",
    "_pauli_decoder",
    "_simulation",
    "_simulation.stats",
]


def publish(package_name: str) -> None:
    """Let new pickles name the package itself, so that no later move matters."""
    package = sys.modules[package_name]
    for name in package.__all__:
        if isinstance(public := getattr(package, name), type):
            public.__module__ = package_name
    for name in _FORMER_MODULES:
        sys.modules[f"{package_name}.{name}"] = package
