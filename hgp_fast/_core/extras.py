"""Optional libraries."""

import importlib
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"this needs {module.split('.')[0]}, from hgp_fast's {extra!r} extra: "
            f'run pip install ".[{extra}]" in its checkout'
        ) from error
