"""Search for a circuit's lightest logical error, which bounds its distance from above."""

import argparse
from pathlib import Path

from .._circuits.memory import memory_circuit
from .._circuits.noise import FACTORS
from .._codes.css import CssCode
from .._decoders.faults.distance import lightest_logical
from .arguments import add_code_arguments, load_code_or_model, refuse_for_models
from .noise_flags import add_noise_arguments, noise_of, schedule_of
from .output import new_file, require_new


def configure(parser: argparse.ArgumentParser) -> None:
    add_code_arguments(parser, circuits=True)
    add = parser.add_argument
    add("--rounds", type=int, help="for a code: those of its memory experiment")
    add_noise_arguments(parser)
    add("--basis", type=str.upper, choices=["Z", "X"], help="for a code (default: Z)")
    add("--effort", type=int, default=1, help="search about so many times as long (default: 1)")
    add("--seed", type=int, default=0, help="chooses the search's random steps (default: 0)")
    add("-o", "--out", type=Path, metavar="FILE", help="save the faults in a new .dem file")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    if arguments.out:
        require_new(arguments.out)
    subject = load_code_or_model(arguments)
    if not isinstance(subject, CssCode):
        refuse_for_models(arguments, "rounds", "noise", *FACTORS, "bias", "basis", "schedule")
    elif arguments.rounds is None:
        raise ValueError(
            "a code needs --rounds for its circuit; `hgp-fast code` gives the code's own distance"
        )
    else:
        subject = memory_circuit(
            subject,
            rounds=arguments.rounds,
            error_rate=0.001,
            noise=noise_of(arguments),
            basis=arguments.basis or "Z",
            schedule=schedule_of(arguments),
        )
    errors = lightest_logical(subject, effort=arguments.effort, seed=arguments.seed)
    print(f"distance: at most {len(errors)}, as these faults flip an observable unseen")
    print(errors)
    if arguments.out:
        with new_file(arguments.out) as file:
            file.write(f"{errors}\n".encode())
