"""Prices of European calls from a characteristic function."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks


def call_pricer(
    log_characteristic: Callable[[Any], Any], forward: float, discount: float
) -> Callable[[float], float]:
    """The price as a function of the strike, by one Fourier integral along Im u = -1/2.

    ``log_characteristic(u)`` is log E exp(iu log(S / forward)), for the price S at expiry.
    """

    def transform(u: float) -> Any:
        return np.exp(log_characteristic(u - 0.5j)) / (u * u + 0.25)

    def call_price(strike: float) -> float:
        from scipy import integrate  # slow to import, and seldom needed

        strike = _checks.above("strike", strike)
        moneyness = math.log(forward / strike)
        integral = integrate.quad(
            lambda u: (np.exp(1j * u * moneyness) * transform(u)).real,
            0,
            np.inf,
            epsabs=1e-10,
            epsrel=1e-10,
            limit=2000,
        )[0]
        price = forward - math.sqrt(forward * strike) * integral / math.pi
        return discount * max(float(price), forward - strike, 0.0)

    return call_price
