"""Reproduce the paper, race the peers and measure the limits."""

import argparse
import sys
import time
from pathlib import Path

from . import (
    accuracy,
    both_bases,
    circuit_limits,
    circuit_peers,
    circuit_rates,
    circuits,
    coverage,
    effort,
    gaps,
    hard_shots,
    heralds,
    limits,
    lines,
    logical,
    loss,
    low_rates,
    minimum_weight,
    paper_accuracy,
    paper_profile,
    peers,
    published,
    schedules,
    speed,
    streams,
    tuning,
)
from .choices import Choices, warn
from .harness import MODES, Run, load_named
from .internals import one_probability
from .models import load_circuit

PARTS = {
    "profile": paper_profile.profile,
    "lines": paper_accuracy.lines,
    "lemma": paper_accuracy.lemma,
    "pal": paper_accuracy.pal,
    "curves": paper_accuracy.curves,
    "ssf": speed.ssf,
    "speed": speed.default_decoder,
    "accuracy": accuracy.against_bp_osd,
    "families": accuracy.families,
    "error-floor": accuracy.error_floor,
    "peers": peers.race,
    "scaling": limits.scaling,
    "machine": limits.machine,
    "heavier": minimum_weight.heavier,
    "surface": minimum_weight.surface,
    "erasure": minimum_weight.erasure,
    "pauli": both_bases.pauli,
    "published": published.published,
    "circuit-rates": circuit_rates.rates,
    "circuit-calls": circuit_rates.single_calls,
    "circuit-speed": circuits.speed,
    "circuit-families": circuits.families,
    "circuit-peers": circuit_peers.against_all,
    "circuit-scaling": circuit_limits.scaling,
    "circuit-heavier": hard_shots.heavier,
    "effort": effort.failures_against_time,
    "schedules": schedules.against_published,
    "schedule-noises": schedules.other_noises,
    "schedule-search": schedules.searches,
    "logical-gates": logical.gates,
    "logical-depth": logical.depth,
    "bare-matrix": logical.bare_matrix,
    "gaps": gaps.post_selection,
    "estimate-exact": low_rates.exact_counts,
    "estimate-sampled": low_rates.against_sampling,
    "estimate-lines": lines.along_lines,
    "estimate-honesty": low_rates.honesty,
    "estimate-coverage": coverage.coverage,
    "estimate-reach": low_rates.reach,
    "estimate-deadline": low_rates.deadline,
    "distance": low_rates.distance,
    "heralds": heralds.against_exact_priors,
    "windows": streams.against_whole,
    "stream-speed": streams.against_qldpc,
    "stream-length": streams.long_memory,
    "stream-latency": streams.latency,
    "loss-priors": loss.priors,
    "loss-pulses": loss.pulses,
    "loss-sampling": loss.sampling,
    "loss-threshold": loss.threshold,
    "tune": tuning.tune,
}


def _choices(arguments: argparse.Namespace) -> Choices:
    return Choices(
        {
            "--code": dict(load_named(source, arguments.select) for source in arguments.code),
            "--circuit": dict(map(load_circuit, arguments.circuit)),
            "-p": list(map(one_probability, arguments.error_rate)),
            "--css": arguments.css,
            "--method": arguments.method,
            "--baseline": arguments.baseline,
            "--constant": arguments.constant,
            "--only": arguments.only,
            "--seconds": arguments.seconds,
        }
    )


def main() -> None:
    summaries = "\n".join(
        f"  {name:<17} {(part.__doc__ or '').splitlines()[0]}" for name, part in PARTS.items()
    )
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"parts:\n{summaries}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help="(default: all)")
    add("--mode", choices=MODES, default="quick", help="seconds, minutes, or hours")
    add("--code", nargs="+", default=[], help="bundled codes or seed files, for a part's own")
    add("--circuit", nargs="+", default=[], help="FILE[@P] or BUNDLED_CODE:ROUNDS[@P], likewise")
    add("--css", nargs="+", default=[], type=Path, help="for schedules: files with Hx and Hz")
    add("--method", nargs="+", default=[], choices=circuit_rates.METHODS, help="for circuit-rates")
    add("--baseline", metavar="FOLDER", help="for circuit-rates: holds another release, to race")
    add("--constant", nargs="+", default=[], help="for tune: names, or their beginnings")
    add("--only", nargs="+", default=[], help="for published, estimate-coverage: parts of names")
    add("--seconds", type=float, help="for each row, in the parts that run against a clock")
    add("--select", help="which matrix of a file with several")
    add("-p", "--error-rate", nargs="+", type=float, default=[], help="for a part's own")
    add("--seed", type=int, default=2026, help="chooses the shots (default: 2026)")
    add("--out", type=Path, default=Path("benchmark-results"), help="(default: benchmark-results)")
    arguments = parser.parse_args()
    try:
        if unknown := [name for name in arguments.parts if name not in PARTS]:
            raise ValueError(f"unknown part {unknown[0]!r}; expected one of {', '.join(PARTS)}")
        choices = _choices(arguments)
        for name in arguments.parts or PARTS:
            started = time.perf_counter()
            run = Run(name, arguments.mode, arguments.seed, arguments.out, choices)
            PARTS[name](run)
            print(f"({name}: {time.perf_counter() - started:.0f} s; saved as {run.stem}.*)\n")
        if unused := ", ".join(choices.unused()):
            warn(f"nothing that ran made use of {unused}")
    except ModuleNotFoundError as error:
        sys.exit(f'benchmarks: this needs {error.name}: run pip install ".[bench]"')
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"benchmarks: {error}")
    except KeyboardInterrupt:
        sys.exit("benchmarks: interrupted")


if __name__ == "__main__":
    main()
