"""Where other people's builds find our C header."""

from pathlib import Path


def get_include() -> str:
    """The folder of `hgp_fast.h`, for the include path of a C, C++ or Rust extension.

    >>> import os, hgp_fast as hf
    >>> os.listdir(hf.get_include())
    ['hgp_fast.h']
    """
    return str(Path(__file__).parent.parent / "include")
