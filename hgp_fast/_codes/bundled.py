"""The named codes. Their seeds are data, so a name always means the same code."""

from pathlib import Path

from .._files import load_matrix
from .hgp import HgpCode

_DATA = Path(__file__).parent / "data"


def bundled_names() -> list[str]:
    names = (path.stem for path in _DATA.glob("*.txt"))
    return sorted(names, key=lambda name: (name.split("_")[0], len(name), name))


def bundled_code(name: str) -> HgpCode:
    """A code that ships with the package, named by its seed's degrees and its qubits.

    >>> import hgp_fast as hf
    >>> hf.bundled_code("peg34_3600")
    <HgpCode [[3600,144]] from seeds 36x48 and 36x48>
    """
    if name not in bundled_names():
        raise ValueError(
            f"no bundled code is named {name!r}; expected {', '.join(bundled_names())}"
        )
    return HgpCode(load_matrix(_DATA / f"{name}.txt"))
