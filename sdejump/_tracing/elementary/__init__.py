"""Elementary functions as polynomials and bit operations, which stay in vector registers.

Each is within 4 ulp, whether or not `muladd` and ``a * b + c`` are fused: a product that must be
exact has factors short enough to make it so. Coefficients are minimax fits by Remez's exchange in
60-digit arithmetic, weighted for the relative error of the finished function. The comment on each
set gives the function fitted, the interval and that error, in units of u = 2^-53.
"""

# Imported for the expansions that they register.
from . import algebraic, exponential, hyperbolic, logarithmic, power, special, trigonometric

__all__ = [
    "algebraic",
    "exponential",
    "hyperbolic",
    "logarithmic",
    "power",
    "special",
    "trigonometric",
]
