"""The flags of a memory's noise and schedule, for `simulate`, `estimate`, `circuit`, `distance`."""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._circuits.noise import FACTORS, NAMED, noise_model
from .._circuits.schedules import NAMES
from .._circuits.schedules.given import load_layers


def add_noise_arguments(
    parser: argparse.ArgumentParser, default: str = "circuit", others: Iterable[str] = ()
) -> None:
    add = parser.add_argument
    add("--noise", choices=[*others, *NAMED], help=f"for a code (default: {default})")
    for name in FACTORS:
        text = "times p, in place of that of --noise"
        add("--" + name.replace("_", "-"), type=float, metavar="FACTOR", help=text)
    add("--bias", type=_bias, help="of depolarizing noise: pz / (px + py), or weights as X:Y:Z")
    add("--schedule", metavar="NAME|FILE", help=f"{', '.join(NAMES)}, or a JSON file of layers")


def add_erasure_and_loss_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--erasure-fraction", type=float, metavar="SHARE", help="of a circuit's noise, heralded")
    add("--loss-rate", type=float, metavar="P", help="of an atom, before each two-qubit gate")
    add("--loss-check-every", type=int, metavar="ROUNDS", help="for the data (default: 1)")


def noise_of(arguments: argparse.Namespace, default: str | None = "circuit") -> Any:
    """A name, or with factors or a bias a `Noise`. Factors alone change "circuit"."""
    given = {name: value for name in FACTORS if (value := getattr(arguments, name)) is not None}
    name = arguments.noise or ("circuit" if given else default)
    if name in NAMED and arguments.bias is not None:
        given["bias"] = arguments.bias
    if not given:
        return name
    if name not in NAMED or not NAMED[name].factors.keys() >= set(FACTORS):
        flag = "--" + next(iter(given)).replace("_", "-")
        raise ValueError(f"{flag} is not a setting of {name} noise; expected a circuit noise")
    return replace(noise_model(name).as_noise(), **given)


def schedule_of(arguments: argparse.Namespace) -> Any:
    if (given := arguments.schedule) is None or given in NAMES:
        return given
    if not Path(given).exists():
        raise ValueError(f"--schedule {given} is neither a file nor one of {', '.join(NAMES)}")
    return load_layers(Path(given))


def _bias(text: str) -> float | list[float]:
    try:
        return [float(part) for part in text.split(":")] if ":" in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a number, or weights such as 1:0:1, got {text!r}"
        ) from None
