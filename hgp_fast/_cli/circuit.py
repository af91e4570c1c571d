"""Write a code's memory experiment as a stim circuit."""

import argparse
from pathlib import Path

from .._circuits.memory import MEMORY_NOISES, memory_circuit
from .._circuits.text import exact_text
from .arguments import add_code_arguments, add_loss_arguments, load_code
from .output import new_file, require_new


def configure(parser: argparse.ArgumentParser) -> None:
    add_code_arguments(parser)
    add = parser.add_argument
    add("--rounds", type=int, required=True, help="how often the checks are measured")
    add("-p", "--error-rate", type=float, default=0.001, metavar="P", help="(default: 0.001)")
    add("--noise", choices=MEMORY_NOISES, default="circuit", help="(default: circuit)")
    add("--basis", type=str.upper, choices=["Z", "X"], default="Z", help="(default: Z)")
    add(
        "--erasure-fraction",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="of the noise, heralded (default: 0)",
    )
    add_loss_arguments(parser)
    add("--one-basis", action="store_true", help="no detectors for the other basis's checks")
    add("-o", "--out", type=Path, metavar="FILE", help="a new file (default: standard output)")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    if arguments.out:
        require_new(arguments.out)
    if arguments.loss_check_every is not None and arguments.loss_rate is None:
        raise ValueError("--loss-check-every checks for lost atoms; expected --loss-rate with it")
    circuit = memory_circuit(
        load_code(arguments),
        rounds=arguments.rounds,
        error_rate=arguments.error_rate,
        noise=arguments.noise,
        basis=arguments.basis,
        both_bases=not arguments.one_basis,
        erasure_fraction=arguments.erasure_fraction,
        loss_rate=arguments.loss_rate or 0,
        loss_check_every=arguments.loss_check_every,
    )
    if arguments.out:
        with new_file(arguments.out) as file:
            file.write(f"{exact_text(circuit)}\n".encode())
    else:
        print(exact_text(circuit))
