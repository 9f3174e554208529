"""Ready-made equations, with their parameters as arguments."""

from ._base import Problem
from ._finance import bates, cir_with_jumps, kou, merton
from ._ginzburg_landau import ginzburg_landau
from ._paper import (
    paper_additive,
    paper_commutative,
    paper_diagonal,
    paper_multiplicative,
    paper_noncommutative,
)

__all__ = [
    "Problem",
    "bates",
    "cir_with_jumps",
    "ginzburg_landau",
    "kou",
    "merton",
    "paper_additive",
    "paper_commutative",
    "paper_diagonal",
    "paper_multiplicative",
    "paper_noncommutative",
]
