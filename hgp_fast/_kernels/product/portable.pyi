from collections.abc import Sequence
from typing import Any

from ..common.base import Bits
from .core import Grid, Shortcut, Stage, Workspace

def pack_view(cells: Sequence[Sequence[int]]) -> bytes: ...
def score_views(scorer: str, views: bytes, repeats: int = 1) -> list[tuple[int, int, int]]: ...

class Pipeline(Workspace): ...

class PaperSsf(Stage):
    max_support: int
    def __init__(
        self, grid: Grid, scorer: str, skip_satisfied: bool, use_waterfall: bool
    ) -> None: ...
    def record_views(self) -> list[bytes]: ...

class Ssf(Stage):
    max_degree: int
    max_view: int
    def __init__(self, grid: Grid, tables: Any) -> None: ...

class Crowd(Shortcut):
    def __init__(self, grid: Grid, settings: Any) -> None: ...

class Bp(Stage):
    def __init__(self, grid: Grid, settings: Any, shortcut: Shortcut | None = None) -> None: ...

class Repair(Stage):
    def __init__(self, grid: Grid, column_tables: Any, row_tables: Any) -> None: ...

class Retry(Stage):
    def __init__(
        self,
        grid: Grid,
        careful: dict[str, Any],
        brisk: dict[str, Any],
        bp: Bp,
        ssf: Ssf | None,
        repair: Repair,
    ) -> None: ...

class PauliPipeline:
    def __init__(
        self,
        pipelines: Sequence[Pipeline],
        costs: Sequence[Bits],
        places: Sequence[Any],
        settings: dict[str, bool],
    ) -> None: ...
    def decode_rows(
        self,
        syndromes: Sequence[Bits],
        erased: Bits | None,
        corrections: Sequence[Bits],
        converged: Bits,
        start: int,
        stop: int,
        failures: list[BaseException],
    ) -> int: ...
