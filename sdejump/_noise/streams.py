"""Random streams: one SFC64 generator for each seed, path and purpose.

The same formulas run on Python's ints, on arrays of uint64 and on traced words.
"""

from __future__ import annotations

import functools
import hashlib
import math
import struct
from typing import Any

import numpy as np

from .._tracing.control import cond
from .._tracing.function import MAX_TRACED_SIZE
from .._tracing.graph import parameter, routine
from .._tracing.primitives import ALL_BITS, BITS
from .._tracing.scalars import as_bits, as_float, choose, primitive
from .._tracing.symbols import Sym, from_entries
from .._tracing.trace import Cell, current

_log, _sin, _cos = map(primitive, ("log_positive", "sin_small", "cos_small"))
_IN_BULK = 8  # from this many normals on, plain numbers are drawn as arrays


def _mix(z: Any) -> Any:
    """SplitMix64's finaliser, a bijection of words."""
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & ALL_BITS
    z = (z ^ z >> 27) * 0x94D049BB133111EB & ALL_BITS
    return z ^ z >> 31


@routine("uuuu", "uuu")
def _hash_path(path: Any, k0: Any, k1: Any, k2: Any) -> tuple[Any, ...]:
    a = _mix(path * 0x9E3779B97F4A7C15 + k0 & ALL_BITS)
    b = _mix(a + k1 & ALL_BITS)
    return a, b, _mix(b + k2 & ALL_BITS)


@routine("uuuu", "uuuuu")
def _sfc64(a: Any, b: Any, c: Any, n: Any) -> tuple[Any, ...]:
    """The next state, and a word."""
    word = a + b + n & ALL_BITS
    rotated = c << 24 | c >> 40
    return b ^ b >> 11, c + (c << 3) & ALL_BITS, rotated + word & ALL_BITS, n + 1 & ALL_BITS, word


def _one_to_two(word: Any) -> Any:
    return as_float(word >> 12 | 0x3FF0000000000000)


def _open_unit(word: Any) -> Any:
    """The midpoint of one of 2^52 cells, so never 0 or 1."""
    return _one_to_two(word) - (1 - 2.0**-53)


def _box_muller(u: Any, v: Any) -> tuple[Any, Any]:
    """Two normals. The angle covers a quarter circle; two spare bits choose which quarter."""
    radius = as_float(as_bits(np.sqrt(-2 * _log(_open_unit(u)))) ^ (v << 63 & ALL_BITS))
    angle = (_one_to_two(v) - 1.5) * (math.pi / 2)
    sine, cosine, swap = _sin(angle), _cos(angle), (v & 2) == 0
    return radius * choose(swap, sine, cosine), radius * choose(swap, cosine, sine)


def _plain_box_muller(u: int, v: int) -> tuple[float, float]:
    """The same two numbers from Python's ints, several times sooner."""
    radius = math.sqrt(-2 * np.log(((u >> 12) + 0.5) * 2.0**-52)) * (-1 if v & 1 else 1)
    angle = ((v >> 12) * 2.0**-52 - 0.5) * (math.pi / 2)
    sine, cosine = radius * np.sin(angle), radius * np.cos(angle)
    return (cosine, sine) if v & 2 else (sine, cosine)


@routine("uuuu", "uuuuff")
def _normal_pair(*state: Any) -> tuple[Any, ...]:
    *middle, u = _sfc64(*state)
    *after, v = _sfc64(*middle)
    return (*after, *_box_muller(u, v))


class Stream:
    """A sequence of random numbers that belongs to one path. Branches draw for their paths only."""

    def __init__(self, a: Any, b: Any, c: Any) -> None:
        words = [w if type(w) is Sym else int(w) for w in (a, b, c)]
        self._state = Cell(*words, np.uint64(1) if current() else 1)
        self._spare = Cell(math.nan)

    def word(self) -> Any:
        *state, word = _sfc64(*self._state.value)
        self._state.value = tuple(state)
        return word

    def uniform(self) -> Any:
        """A number strictly between 0 and 1."""
        return _open_unit(self.word())

    def exponential(self) -> Any:
        return -_log(self.uniform())

    def normals(self, count: int) -> Any:
        """A flat array of standard normals."""
        pairs = (count + 1) // 2
        if count >= _IN_BULK and not current():
            words = self._in_bulk(2 * pairs)
            return np.stack(_box_muller(words[::2], words[1::2]), axis=1).ravel()[:count]
        drawn = [x for _ in range(pairs) for x in self._pair()][:count]
        return from_entries(drawn) if current() else np.array(drawn)

    def _pair(self) -> tuple[Any, ...]:
        if not current():
            return _plain_box_muller(self.word(), self.word())
        results = _normal_pair(*self._state.value)
        self._state.value = results[:4]
        return tuple(results[4:])

    def thrifty_normals(self, count: int) -> Any:
        """Like `normals`, but an odd one out is kept for the next call, not thrown away."""
        if count > MAX_TRACED_SIZE and not current():  # no compiled engine has to match these
            return self._ziggurat.standard_normal(count)
        if count % 2 == 0 or count > _IN_BULK:
            return self.normals(count)
        (spare,) = self._spare.value
        if not current():
            pairs = [x for _ in range(count // 2) for x in self._pair()]
            last, spare = self._pair() if spare != spare else (spare, math.nan)
            self._spare.value = (spare,)
            return np.array([*pairs, last])
        first = self.normals(count - 1)
        last, spare = cond(
            spare != spare, lambda: tuple(self.normals(2)), lambda: (spare, math.nan)
        )
        self._spare.value = (spare,)
        return from_entries([*first, last])

    def _in_bulk(self, count: int) -> Any:
        state: Any = self._numpy.state
        state["state"]["state"][:] = self._state.value
        self._numpy.state = state
        words = self._numpy.random_raw(count)
        self._state.value = tuple(self._numpy.state["state"]["state"].tolist())
        return words

    @functools.cached_property
    def _numpy(self) -> Any:
        return np.random.SFC64(0)

    @functools.cached_property
    def _ziggurat(self) -> np.random.Generator:
        """NumPy's quicker normals, from a generator that this stream seeds."""
        return np.random.Generator(np.random.SFC64([self.word() for _ in range(3)]))


class Streams:
    """The streams of one path. A seed and a purpose hash to a key, which scrambles the path."""

    def __init__(self, seed: int, path: Any) -> None:
        self._seed, self._path = seed, path

    def open(self, purpose: str) -> Stream:
        digest = hashlib.blake2b(f"{self._seed:x} {purpose}".encode(), digest_size=24).digest()
        key: Any = struct.unpack("<3Q", digest)
        if current():
            key = [parameter(word, BITS) for word in key]
        return Stream(*_hash_path(self._path, *key))


def seed_from(rng: Any) -> int:
    """The int that stands for an `rng` argument. A `Generator` is advanced."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool):
        if rng < 0:
            raise ValueError(f"rng must not be negative, but got rng={rng}. Pass a seed such as 0.")
        return int(rng)
    if rng is None or isinstance(rng, np.random.SeedSequence):
        sequence = np.random.SeedSequence() if rng is None else rng
        return int.from_bytes(sequence.generate_state(4).astype("<u4").tobytes(), "little")
    if isinstance(rng, np.random.Generator | np.random.BitGenerator):
        return int.from_bytes(np.random.default_rng(rng).bytes(16), "little")
    raise TypeError(
        f"rng must be an int, a SeedSequence, a Generator or None, but got rng={rng!r}. "
        "Pass a seed such as 0."
    )
