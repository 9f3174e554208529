"""The error functions and the gamma functions."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..graph import apply, select
from ..scalars import lesser, muladd
from .base import either, expansion, polynomial, split
from .exponential import exp_of_sum, scale

# erf(a)/a - 1 in a², on a <= 1: 0.07 u.
_ERF = (
    0.12837916709551256, -0.3761263890318352, 0.11283791670944184,
    -0.026866170643111427, 0.005223977606118504, -0.0008548325929321861,
    0.00012055293577157444, -1.492471230652664e-05, 1.6447131617232896e-06,
    -1.6206314032613041e-07, 1.3710981296872088e-08, -7.779469768502414e-10,
)  # fmt: skip
# log erfc(a) in a - 1, on 1 <= a <= 6: 0.5 u of erf.
_LOG_ERFC = (
    -1.8496055099332487, -2.6389675142346785, -0.8431072563645863,
    -0.04156109791922573, 0.010033824072439326, -0.0019778943940728035,
    0.0002372894613870224, 2.6368515629992838e-05, -2.7334428883402323e-05,
    9.853667470213081e-06, -2.3101824491500922e-06, 3.3201963670056955e-07,
    -7.980427556427411e-09, -8.863883820714968e-09, 2.176551299501606e-09,
    -2.390536690385136e-10, 1.0761689011567728e-11,
)  # fmt: skip
# W(a) on 0 <= a <= 27.5, where erfc(a) = exp(-a²)/(1 + 2a - a W): 0.01 u.
_ERFC_NUMERATOR = (
    0.8716208329044872, 1.767171411510206, 1.7960903857032962,
    1.1776125291471282, 0.5451301713920246, 0.18489130869647968,
    0.046348553638985955, 0.008461803121797435, 0.0010756654960090587,
    8.587054668784086e-05, 3.2509428461227498e-06,
)  # fmt: skip
_ERFC_DENOMINATOR = (
    1.0, 2.340938719243469, 2.716684534244054,
    2.019519738436072, 1.0550202950090637, 0.40287973231372887,
    0.11373750577902896, 0.02346884671112668, 0.0034003549498560093,
    0.00031458931062799896, 1.4286960509126933e-05,
)  # fmt: skip


@expansion("erf")
def erf(x: Any) -> Any:
    tail = np.exp(polynomial(lesser(6.0, abs(x)) - 1, _LOG_ERFC))
    return either(abs(x) < 1, muladd(x, polynomial(x * x, _ERF), x), np.copysign(1 - tail, x))


@expansion("erfc")
def erfc(x: Any) -> Any:
    a = lesser(27.5, abs(x))
    high, low = split(a)  # a rounded a² would cost a² ulps
    gaussian, exponent = exp_of_sum(-high * high, -low * (a + high))
    w = polynomial(a, _ERFC_NUMERATOR) / polynomial(a, _ERFC_DENOMINATOR)
    tail = scale(gaussian / muladd(a, 2.0, muladd(-a, w, 1.0)), exponent)
    return select(x < 0, 2 - tail, tail)


@expansion("gamma")
def gamma(x: Any) -> Any:
    return apply("libm_gamma", x)


@expansion("gammaln")
def gammaln(x: Any) -> Any:
    return select(x == -math.inf, x, apply("libm_gammaln", x))  # SciPy's value; C's is +inf
