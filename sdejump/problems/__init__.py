"""Ready-made equations, with their parameters as arguments."""

from ._base import Problem
from ._paper import (
    paper_additive,
    paper_commutative,
    paper_diagonal,
    paper_multiplicative,
    paper_noncommutative,
)

__all__ = [
    "Problem",
    "paper_additive",
    "paper_commutative",
    "paper_diagonal",
    "paper_multiplicative",
    "paper_noncommutative",
]
