"""What an engine runs: a function of one path, which talks to the world through a `PathIO`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol


class PathIO(Protocol):
    """One path's view of the inputs and outputs. Every value is a float."""

    path: Any
    """The path's number, as a 64-bit word."""

    def read(self, name: str, column: Any) -> Any:
        """One entry of this path's row of an input; `column` is clipped to the row."""

    def read_row(self, name: str, width: int) -> Any:
        """This path's whole row of an input."""

    def write(self, name: str, column: Any, values: Any) -> None:
        """Store a flat sequence in this path's row of an output, from `column` on."""

    def append(self, name: str, values: Sequence[Any]) -> None:
        """Add a record to a log, which may grow to any length."""

    def forget(self) -> None:
        """Drop this path's records, so that the program can start it again."""

    def tick(self, clock: Any) -> None:
        """Say how far the path has come. Compiled code reads the main loop's clock instead."""


class Program(Protocol):
    """The work for one path.

    Its long loop, if any, is ``while_loop(..., main=True)``, outside all branches, and the first
    scalar that it carries is its clock. All that may fail stands inside an `attempt`.
    """

    @property
    def outputs(self) -> Mapping[str, int]:
        """The width of each output."""

    @property
    def logs(self) -> Mapping[str, int]:
        """The width of each log's records."""

    def __call__(self, io: PathIO) -> None: ...
