"""Write a code's memory experiment as a stim circuit, or put noise on a quiet circuit."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._circuits.add_noise import add_noise
from .._circuits.memory import check_memory, memory_circuit
from .._circuits.noise import NoiseModel, noise_model
from .._circuits.schedules import timetable_of
from .._circuits.schedules.timetable import Timetable
from .._circuits.text import exact_text
from .._codes.css import CssCode
from .._decoders.faults.distance import lightest_logical
from .arguments import add_code_arguments, load_code_or_model, refuse_for_models
from .noise_flags import add_erasure_and_loss_arguments, add_noise_arguments, noise_of, schedule_of
from .output import new_file, require_new

# The search for the distance takes minutes beyond this.
_MOST_QUBITS = 4000


def configure(parser: argparse.ArgumentParser) -> None:
    add_code_arguments(parser, circuits=True)
    add = parser.add_argument
    add("--rounds", type=int, help="for a code: how often the checks are measured")
    add("-p", "--error-rate", type=float, default=0.001, metavar="P", help="(default: 0.001)")
    add_noise_arguments(parser)
    add("--basis", type=str.upper, choices=["Z", "X"], help="(default: Z)")
    add_erasure_and_loss_arguments(parser)
    add("--one-basis", action="store_true", help="no detectors for the other basis's checks")
    add("-q", "--quiet", action="store_true", help="no figures, and no search for the distance")
    add("-o", "--out", type=Path, metavar="FILE", help="a new file (default: standard output)")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    if arguments.out:
        require_new(arguments.out)
    if arguments.loss_check_every is not None and arguments.loss_rate is None:
        raise ValueError("--loss-check-every checks for lost atoms; expected --loss-rate with it")
    subject = load_code_or_model(arguments)
    noise: dict[str, Any] = {
        "error_rate": arguments.error_rate,
        "noise": noise_of(arguments),
        "erasure_fraction": arguments.erasure_fraction or 0,
        "loss_rate": arguments.loss_rate or 0,
    }
    if not isinstance(subject, CssCode):
        refuse_for_models(arguments, "rounds", "basis", "one_basis", "loss_check_every", "schedule")
        circuit = add_noise(subject, **noise)
    elif arguments.rounds is None:
        raise ValueError("a code needs --rounds; its distance is usual")
    else:
        model = noise_model(noise["noise"])
        check_memory(subject, arguments.rounds, "Z")  # before the search
        timetable = timetable_of(subject, schedule_of(arguments), model)
        circuit = memory_circuit(
            subject,
            rounds=arguments.rounds,
            basis=arguments.basis or "Z",
            both_bases=not arguments.one_basis,
            loss_check_every=arguments.loss_check_every,
            schedule=timetable,
            **noise,
        )
    if arguments.out:
        with new_file(arguments.out) as file:
            file.write(f"{exact_text(circuit)}\n".encode())
    else:
        print(exact_text(circuit))
    if isinstance(subject, CssCode) and not arguments.quiet:
        sys.stdout.flush()
        for line in _figures(subject, timetable, model):
            print(line, file=sys.stdout if arguments.out else sys.stderr, flush=True)


def _figures(code: CssCode, timetable: Timetable, noise: NoiseModel) -> Iterator[str]:
    yield f"steps in a round: {timetable.period}"
    yield f"idle share: {timetable.idle_share:.1%}"
    if code.n > _MOST_QUBITS:
        yield f"distance: not searched above {_MOST_QUBITS} qubits; `hgp-fast distance` does"
        return
    # The distance counts faults, whatever their rates.
    places = "circuit" if "two_qubit" in noise.factors else noise.name
    settings: dict[str, Any] = {"noise": places, "schedule": timetable, "both_bases": False}
    for basis in "ZX":
        circuit = memory_circuit(code, rounds=2, error_rate=0.001, basis=basis, **settings)
        yield f"distance in the {basis} basis: at most {len(lightest_logical(circuit))}"
