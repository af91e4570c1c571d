"""Which features go together. The refusals, a test of every pair and the manual all read this."""

from itertools import combinations, product

# Those of a circuit and its decoder, and then the jobs.
FEATURES = {
    "window": "A window",
    "loss": "Lost atoms",
    "heralds": "Heralded erasure",
    "likely errors": "Probabilities above 1/2",
    "shot priors": "`error_rate=` in a call",
    "gaps": "Gaps",
    "explain": "`explain`",
    "stream": "A stream",
    "native": "The native interface",
    "simulate": "`simulate`",
    "estimate": "`estimate`",
    "distance": "`lightest_logical`",
}
_WHOLE_SHOT = "{} the whole shot, which a {} never sees; expected no {}"
REFUSED = {
    ("window", "likely errors"): (
        "a window needs probabilities of at most 1/2; expected no window= for this model"
    ),
    ("window", "gaps"): _WHOLE_SHOT.format("gaps need", "window", "window="),
    ("loss", "estimate"): (
        "a lost atom is no Pauli fault, so estimate cannot thin its noise; use simulate"
    ),
    ("loss", "distance"): (
        "the circuit loses atoms, which no error model can express; expected a circuit without "
        "I_ERROR[loss], or else simulate, sample or CircuitDecoder"
    ),
    ("gaps", "stream"): _WHOLE_SHOT.format("gaps need", "stream", "--stream"),
    ("explain", "stream"): _WHOLE_SHOT.format("explanations need", "stream", "--stream"),
}
# No one call takes both. The decoder's own calls are no part of a run, which chooses its priors.
_OF_A_DECODER, _RUNS = ["shot priors", "explain", "stream", "native"], ["simulate", "estimate"]
APART = {
    *product(_OF_A_DECODER, [*_RUNS, "distance"]),
    *product(["shot priors", "gaps", "explain"], ["native"]),
    *product(["window", "gaps", *_RUNS], ["distance"]),
    ("simulate", "estimate"),
}


def require_together(**features: object) -> None:
    """Those that are true. An underscore stands for a space."""
    asked = {name.replace("_", " ") for name, is_asked in features.items() if is_asked}
    for pair in combinations(sorted(asked, key=list(FEATURES).index), 2):
        if pair in REFUSED:
            raise ValueError(REFUSED[pair])


def manual_table() -> str:
    names = list(FEATURES)

    def cell(first: str, second: str) -> str:
        pair = first, second
        if names.index(first) >= names.index(second):
            return ""
        return "no" if pair in REFUSED else "·" if pair in APART else "yes"

    rows = [["", *map(FEATURES.__getitem__, names[1:])], ["---"] * len(names)]
    rows += [[FEATURES[first], *(cell(first, each) for each in names[1:])] for first in names[:-1]]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
