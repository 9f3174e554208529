"""An equation for each kind of noise, with the true solution's expansion over a short step.

Drifts and diffusions are nonlinear and depend on time, and matrices are neither symmetric nor,
where the kind allows it, square: no term of the expansion vanishes by luck.
"""

from __future__ import annotations

import abc
from typing import Any

import numpy as np

from .._terms.base import Term
from .._terms.diffusion import DiffusionTerm
from .._terms.drift import DriftTerm

_PULL = np.array([[-1.0, 0.6, 0.3], [-0.8, -0.7, 0.5], [0.4, -0.9, 0.6]])
_LOADS = np.array([[0.9, -0.5, 0.3], [0.4, 0.8, -0.6], [-0.7, 0.2, 1.0]])
_MIX = np.array([[1.0, 0.5, -0.2], [-0.3, 0.9, 0.4], [0.2, -0.1, 0.8]])
_STARTS = np.array([[0.6, -0.4, 0.3], [-0.5, 0.7, -0.2]])


class Equation(abc.ABC):
    """`kind` is its noise type, and `order` the highest strong order that `truth` can confirm."""

    order: float

    def __init__(self, kind: str, d: int, m: int) -> None:
        self.kind, self.d, self.m, self.starts = kind, d, m, _STARTS[:, :d]

    def __str__(self) -> str:
        return "general (non-commutative) noise" if self.kind == "general" else f"{self.kind} noise"

    @property
    def terms(self) -> Term:
        return DriftTerm(self.drift) + DiffusionTerm(self.diffusion)

    @abc.abstractmethod
    def drift(self, t: Any, x: Any, args: Any = None) -> Any: ...

    @abc.abstractmethod
    def diffusion(self, t: Any, x: Any, args: Any = None) -> Any: ...

    @abc.abstractmethod
    def truth(self, t: float, x: Any, noise: Any) -> Any:
        """The solution at ``t + noise.h``, by its Itô-Taylor expansion."""


class _Additive(Equation):
    """dY = (K sin Y + cos 2t) dt + (1 + t) B dW."""

    order = 1.5

    def __init__(self, kind: str, d: int, m: int) -> None:
        super().__init__(kind, d, m)
        self.pull = _PULL[:d, :d]
        self.loads = _LOADS[:d, :m] * (np.eye(d) if kind == "decoupled" else 1)

    def drift(self, t: Any, x: Any, args: Any = None) -> Any:
        return self.pull @ np.sin(x) + np.cos(2 * t)

    def diffusion(self, t: Any, x: Any, args: Any = None) -> Any:
        return (1 + t) * self.loads

    def truth(self, t: float, x: Any, noise: Any) -> Any:
        h, dw, u = noise.h, noise.dw, noise.space_time
        f, g, slopes = self.drift(t, x), self.diffusion(t, x), self.pull * np.cos(x)
        bend = -self.pull @ (np.sin(x) * (g**2).sum(axis=1))
        drift = h * f + h**2 / 2 * (slopes @ f + bend / 2 - 2 * np.sin(2 * t))
        return x + drift + g @ dw + slopes @ g @ u + self.loads @ (h * dw - u)


class _Commuting(Equation):
    """X = M sinh Y, for Y with additive noise. Its noise commutes, as that of Y does."""

    order = 1.5

    def __init__(self, kind: str, d: int, m: int) -> None:
        super().__init__(kind, d, m)
        self.flat = _Additive(kind, d, m)
        self.mix = np.eye(d) if kind == "decoupled" else _MIX[:d, :d]
        self.unmix = np.linalg.inv(self.mix)

    def drift(self, t: Any, x: Any, args: Any = None) -> Any:
        s = self.unmix @ x
        ito = s * (self.flat.diffusion(t, x) ** 2).sum(axis=1) / 2
        return self.mix @ (np.sqrt(1 + s**2) * self.flat.drift(t, np.arcsinh(s)) + ito)

    def diffusion(self, t: Any, x: Any, args: Any = None) -> Any:
        s = self.unmix @ x
        return self.mix @ (np.sqrt(1 + s**2)[:, None] * self.flat.diffusion(t, x))

    def truth(self, t: float, x: Any, noise: Any) -> Any:
        return self.mix @ np.sinh(self.flat.truth(t, np.arcsinh(self.unmix @ x), noise))


class _General(Equation):
    """g[r, i] = (1 + t) sin(B[r, i] + (i + 1) M[r] · x)."""

    order = 1.0

    def drift(self, t: Any, x: Any, args: Any = None) -> Any:
        return _PULL[: self.d, : self.d] @ np.sin(x) + np.cos(2 * t)

    def _angles(self, x: Any) -> Any:
        return _LOADS[: self.d, : self.m] + np.outer(self._mix @ x, self._speeds)

    @property
    def _mix(self) -> Any:
        return _MIX[: self.d, : self.d]

    @property
    def _speeds(self) -> Any:
        return np.arange(1.0, self.m + 1)

    def diffusion(self, t: Any, x: Any, args: Any = None) -> Any:
        return (1 + t) * np.sin(self._angles(x))

    def truth(self, t: float, x: Any, noise: Any) -> Any:
        g, slopes = self.diffusion(t, x), (1 + t) * np.cos(self._angles(x)) * self._speeds
        double_sum = np.einsum("ri,rk,kj,ji->r", slopes, self._mix, g, noise.iterated)
        return x + noise.h * self.drift(t, x) + g @ noise.dw + double_sum


EQUATIONS = (
    _Additive("additive", 2, 3),
    _Commuting("scalar", 1, 1),
    _Commuting("scalar", 2, 1),
    _Commuting("decoupled", 2, 2),
    _Commuting("commutative", 3, 2),
    _General("general", 2, 3),
)
