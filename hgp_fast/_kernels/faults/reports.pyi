from typing import Any

from ..common.base import Bits, Rates
from .pipeline import Pipeline

class ReportTable:
    def __init__(self, reports: Any, rates: Rates) -> None: ...

class WithReports(Pipeline):
    def __init__(self, inner: Pipeline | None, table: ReportTable) -> None: ...
    def reframe(self, events: Bits, reports: Bits, changes: Any) -> tuple[Bits, Any, Bits]: ...
