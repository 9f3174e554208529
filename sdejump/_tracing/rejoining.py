"""Joining the ways through a function early."""

from __future__ import annotations

from typing import Any


def rejoining_code(function: Any) -> Any:
    return function.__code__
