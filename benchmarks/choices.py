"""The flags that change what a part measures, and which of them no part has used."""

import sys
from typing import Any


def warn(message: str) -> None:
    print(f"benchmarks: warning: {message}", file=sys.stderr)


class Choices:
    def __init__(self, by_flag: dict[str, Any]) -> None:
        self._by_flag = by_flag
        self._used: set[str] = set()

    def use(self, flag: str) -> Any:
        self._used.add(flag)
        return self._by_flag[flag]

    def selects(self, name: str) -> bool:
        """Whether a case has one of the words of --only in its name, if there are any."""
        words = self._by_flag["--only"]
        found = [word for word in words if word in name]
        self._used.update(f"--only {word!r}" for word in found)
        return bool(found or not words)

    def unused(self) -> list[str]:
        flags = [flag for flag, value in self._by_flag.items() if value and flag != "--only"]
        words = [f"--only {word!r}" for word in self._by_flag["--only"]]
        return [each for each in flags + words if each not in self._used]
