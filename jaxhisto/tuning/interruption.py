"""Ctrl-C during a search."""

from typing import Any


class Interrupted(KeyboardInterrupt):
    """Still stops the program, but carries the best so far as `.result`."""

    def __init__(self, result: Any) -> None:
        super().__init__(f"the best so far is {result.element}, with error {result.error:.6g}")
        self.result = result
