"""Functions as people write them: their graphs are compared with them away from the probes."""

import ast
import collections
import dataclasses
import functools
import importlib
import itertools
import linecache
import logging
import math
import random
import sys
import threading
import time
import types
import warnings
from math import exp, sqrt

import attrs
import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.interpolate
import scipy.linalg
import scipy.sparse
import scipy.special
import scipy.stats
import sympy
from numpy import zeros as blank

from sdejump._tracing.branching import explore
from sdejump._tracing.graph import placeholder
from sdejump._tracing.numpy_rules.values import traced_array
from sdejump._tracing.symbols import is_traced
from sdejump._tracing.trace import TooLarge, Trace, Untraceable, activate
from sdejump._tracing.user_code.arguments import Arguments, Columns
from sdejump._tracing.user_code.guard import guarded
from sdejump._tracing.user_code.rebinding import rebound
from sdejump._tracing.user_code.user_function import UserFunction

NO_ROW = np.zeros(0)


def invoke(f, args, t, y):
    result = f(t, y, args)
    return traced_array(result, float) if is_traced(result) else np.array(result, float)


def probes(d=3, row=NO_ROW):
    return [(np.float64(t), np.linspace(0.5, 0.7, d) + t / 8, row) for t in (0, 0.1, 0.2, 0.3)]


def traced(*functions, args=None, d=3):
    with activate(Trace()):
        arguments = Arguments(args, False)
        made = [UserFunction(f, invoke, arguments, probes(d)) for f in functions]
    return made if len(made) > 1 else made[0]


def assert_compiles(f, args=None, d=3):
    """The graph has the function's values and failures on all sides of its tests."""
    function = traced(f, args=args, d=d)
    assert function.refusal is None
    rng = np.random.default_rng(0)
    for t, y in zip(rng.uniform(0, 1, 40), rng.normal(0, 2, (40, d)), strict=True):
        got, (failed, *_) = function.graph.interpret([t, *y])
        try:
            with np.errstate(all="ignore"):
                wanted = invoke(f, args, t, y.copy())
        except (ValueError, OverflowError, IndexError, KeyError, AssertionError):
            assert failed
        else:
            assert not failed
            np.testing.assert_allclose(np.array(got, float), wanted.ravel(), 1e-11, 1e-13)
    return function


def cases(*functions):
    ids = [f"{f.__name__}:{f.__code__.co_firstlineno}" for f in functions]
    return pytest.mark.parametrize("f", functions, ids=ids)


MATRIX = np.arange(9.0).reshape(3, 3) + np.eye(3)
TABLE = np.sin(np.arange(10_000.0))
LIST, TUPLE, INTS = TABLE.tolist(), (0.5, 1, 2.5), np.array([2, 0, 1])
ROWS = [(k, k * k) for k in range(40)]
SPARSE = scipy.sparse.csr_matrix(np.triu(MATRIX))
SPLINE = scipy.interpolate.CubicSpline([0, 0.4, 1], [1, 3, 2])
BUFFER = np.zeros(3)
CHOICES = [math.sin, math.cos, lambda x: np.full(1, x)[0]]
SERIES = pd.Series({"k": 2.0})
LOG = logging.getLogger(__name__)


def filled(make):
    def fill(t, y, args):
        out = make()
        out[0] = y[1]
        out[1:] += t
        out *= 2
        return out

    return fill


@pytest.mark.parametrize(
    "make",
    [
        lambda: np.zeros(3),
        lambda: blank((3,), dtype=float),
        lambda: np.ones(3, np.float64),
        lambda: np.full(3, 0.5),
        lambda: np.eye(3)[1],
        lambda: np.array([0.0, 1, 2]),
        lambda: np.asarray([1, 2, 3], dtype="float64"),
        lambda: np.linspace(0, 1, 3),
        lambda: np.arange(3) * 0.5,
        lambda: np.arange(3).astype(float),
        lambda: np.diag([1.0, 2, 3])[0],
        lambda: np.tile(0.5, 3),
        lambda: MATRIX[0].copy(),
        lambda: MATRIX @ MATRIX[0],
        lambda: TABLE[:3].copy(),
        lambda: 2 * TABLE[:3],
        lambda: np.zeros_like(BUFFER),
        lambda: SPARSE.toarray()[0],
        lambda: scipy.linalg.expm(MATRIX / 9)[0],
        lambda: np.random.default_rng(3).normal(size=3),
    ],
)
def test_new_arrays_can_be_filled(make):
    assert_compiles(filled(make))


def imports_inside(t, y, args):
    import math as m

    import numpy.linalg
    from numpy import empty
    from scipy.special import erf

    out = empty(2)
    out[:] = m.cos(y[0]), erf(t) + numpy.linalg.norm(y)
    return out


def scratch(t, y, args):
    BUFFER[:] = 0
    if t > 0.5:
        BUFFER[1] = y[0]
    BUFFER[2] += y[1]
    return BUFFER


def memo(t, y, args, cache={}):  # noqa: B006
    key = "late" if t > 0.5 else "early"
    if key not in cache:
        cache[key] = np.full(3, float(len(key)))
    return cache[key] * y


@functools.cache
def cached_matrix(n):
    return np.eye(n) + 1


@functools.lru_cache
def cached_rate(t):
    return math.cos(t)


def no_else(t, y, args):
    if y[0] > 0:
        return 1.0
    elif y[0] <= 0:
        return t


def raises(t, y, args):
    assert y[1] > -1
    if y[0] < 0:
        raise ValueError(f"negative: {y[0]:.2f}")
    return y


def catches(t, y, args):
    try:
        return math.log(y[0])
    except ValueError:
        return -1.0


def catches_past_the_end(t, y, args):
    try:
        return TABLE[int(t * 20_000)]
    except IndexError:
        return TABLE[-1]


def talks(t, y, args):
    if t > 2:
        print("late")
        LOG.error("late")
        warnings.warn("late", stacklevel=1)
    return y


def types_tested(t, y, args):
    scalar = isinstance(t, float) and isinstance(t, int | float) and not isinstance(t, np.ndarray)
    array = type(y) is np.ndarray and isinstance(LIST, list) and type(TUPLE) is tuple
    return y if scalar and array and type(1.5) is float and np.isscalar(t) else -y  # noqa: UP003


def local_list(t, y, args):
    rates = [0.5, y[1], 3.0]
    return rates[int(y[0])] + (1, 2)[int(t > 0.5)]


@np.errstate(over="ignore")
def decorated(t, y, args):
    return math.exp(y[0])


def like_the_state(t, y, args):
    out = np.zeros(3, dtype=y.dtype) if t > 0.5 else np.array([0, 0, 0], dtype=y.dtype)
    out[0] = y[1]
    return out


def adds_flags(t, y, args):
    flags = [False] * len(y)
    for i in range(len(y)):
        if y[i] > 1:
            flags[i] = True
    return flags[0] + flags[1] + flags[2] + (1 if y[0] < t else 0) + (2 if y[1] < t else 0)


@cases(
    like_the_state,
    adds_flags,
    lambda t, y, args: SPLINE(t) * y + np.finfo(y.dtype).eps * 1e16,
    lambda t, y, args: scipy.interpolate.interp1d(np.arange(3.0), MATRIX[1])(y[0]),
    lambda t, y, args: np.finfo(float).eps + SERIES.to_numpy().astype(float)[int(t)],
    imports_inside,
    scratch,
    memo,
    no_else,
    raises,
    catches,
    catches_past_the_end,
    types_tested,
    local_list,
    decorated,
    lambda t, y, args: cached_matrix(3) @ y * cached_rate(t),
    lambda t, y, args: [exp(y[0]), sqrt(y[1]), math.log(y[2], 3)],
    lambda t, y, args: [math.exp(400 * y[0]), math.cosh(y[1])],
    lambda t, y, args: [math.pow(y[0], y[1]), math.fmod(y[0], t + 1)],
    lambda t, y, args: [math.remainder(3 * y[0], y[1]), math.remainder(round(4 * y[2]), 2)],
    lambda t, y, args: np.take(TABLE, int(t * 99)) + np.take(MATRIX, int(3 * t), axis=1),
    lambda t, y, args: [math.asin(y[0]), math.atanh(y[1] / 3), math.atan2(*y[:2])],
    lambda t, y, args: [math.floor(y[0]), math.ceil(y[1]), math.hypot(*y), math.erf(t)],
    lambda t, y, args: [math.fsum(y), math.prod(y), math.dist(y, TUPLE), math.radians(t)],
    lambda t, y, args: [math.copysign(1, int(y[0])), round(y[1]), round(y[2], 1), float(t)],
    lambda t, y, args: [min(y), max(y[0], 0, t), max(y, key=abs), sorted(y)[1]],
    lambda t, y, args: [max(np.sqrt(y[0]), 1), max(1, np.sqrt(y[0]))],
    lambda t, y, args: [any(v > 1 for v in y), all(y > 0), sum(v > 0 for v in y)],
    lambda t, y, args: np.float64(y) + np.array(y, dtype=int) + y.astype(float),
    lambda t, y, args: [TABLE[int(t / 1e-4)], LIST[int(t / 1e-4)], TUPLE[int(y[0])]],
    lambda t, y, args: MATRIX[INTS[int(3 * t)]] * y[INTS],
    lambda t, y, args: ROWS[math.floor(t * 40)],
    lambda t, y, args: CHOICES[int(3 * t)](y[0]),
    lambda t, y, args: np.array([1, 2, 3])[int(3 * t)] + np.linspace(0, 1, 5000)[int(t * 99)],
    lambda t, y, args: np.interp(t, np.linspace(0, 1, 10_000), TABLE),
    lambda t, y, args: SPARSE @ y + SPARSE * y + SPARSE.T.dot(y) + y @ SPARSE + (-2 * SPARSE) @ y,
    lambda t, y, args: scipy.sparse.csr_array(MATRIX) @ np.outer(y, y),
    lambda t, y, args: scipy.sparse.diags([1.0, 2.0, 3.0]) @ y,
    lambda t, y, args: np.exp([y[0], t]) + np.sum([y[1], 1]) + np.maximum.reduce([y[0], y[1]]),
    lambda t, y, args: np.hstack([y[0], [t, 1], y]) * np.r_[t, y, 1, 2],
    lambda t, y, args: np.block([[MATRIX, y[:, None]], [y, t]]),
    lambda t, y, args: np.fromiter((v * t for v in y), float) + np.full(3, t),
    lambda t, y, args: np.vectorize(lambda v: v if v > 0 else 0.5)(y),
    lambda t, y, args: np.piecewise(y, [y < 0, y >= 0], [np.sin, lambda v: v * v]),
    lambda t, y, args: scipy.linalg.solve(MATRIX, y) + scipy.special.softmax(y),
    lambda t, y, args: SERIES["k"] * y + SERIES.k,
    lambda t, y, args: eval("np.zeros(3) + math.sin(t)"),
    lambda t, y, args: y * scipy.integrate.quad(lambda x: math.exp(-x), 0, 1)[0],
    lambda t, y, args: np.sum(np.array([1e16, 1, -1e16] * 5) * y[0]) * 0 + y,
)
def test_idioms(f):
    assert_compiles(f)


def test_a_trace_prints_logs_and_warns_nothing(capsys, caplog, recwarn):
    assert_compiles(talks)
    assert not capsys.readouterr().out
    assert not caplog.records
    assert not recwarn.list


def test_cancellation_is_no_disagreement():
    def f(t, y, args):
        return (y[0] + 1e3) ** 7 - (y[0] + 1e3 - 1e-9) ** 7

    assert traced(f).refusal is None


@pytest.mark.parametrize("modules", [None, "numpy", "math", "scipy", [math]])
def test_lambdify(modules):
    t, x, v = sympy.symbols("t x v")
    step = sympy.Piecewise((x, t > 0.5), (sympy.Abs(v), True))
    f = sympy.lambdify((t, x, v), [sympy.exp(-x) * sympy.sin(v), step, sympy.Max(x, 0)], modules)
    assert_compiles(lambda t, y, args: f(t, y[0], y[1]))


def test_the_users_own_things_are_untouched():
    assert_compiles(scratch)
    assert BUFFER.dtype == float
    assert scratch.__globals__["np"] is np
    assert not any(map(is_traced, memo.__defaults__[0].values()))


@attrs.frozen
class Base:
    k: float

    def rate(self, x):
        return math.exp(-self.k * x)


@attrs.frozen
class Derived(Base):
    table: tuple = (1.0, 2.0)

    @property
    def blank(self):
        return np.zeros(2)

    @functools.cached_property
    def twice(self):
        return 2 * self.k

    @classmethod
    def like(cls, k):
        return cls(k)

    def rate(self, x):
        return super().rate(x) + Base.rate(self, 2 * x)

    def __call__(self, t, y, args):
        assert isinstance(self, Derived)
        out = self.blank
        out[0] = self.rate(y[0]) * self.table[int(2 * t)] * self.twice
        out[1] = self.like(y[1]).rate(t)
        return out


class Bag(dict):
    __getattr__ = dict.__getitem__


@dataclasses.dataclass
class Settings:
    k: float
    n: int = 2

    def pull(self, x):
        return math.tanh(self.k * x) * math.prod(vars(self).values())


Pair = collections.namedtuple("Pair", "k n")


@pytest.mark.parametrize(
    ("f", "args"),
    [
        (Derived(0.5), None),
        (Derived(0.5).__call__, None),
        (functools.partial(lambda g, t, y, args, h: g(h(t)), math.sin, h=math.exp), None),
        (lambda t, y, a, g=math.sin: g(t), None),
        (lambda t, y, a: a["f"][0](t) + a["g"].rate(t), {"f": [math.sin], "g": Base(2.0)}),
        (lambda t, y, a: a.pull(t) + dataclasses.replace(a, k=t).pull(1), Settings(0.5)),
        (lambda t, y, a: a.k * y[: a.n], Pair(2.0, 2)),
        (lambda t, y, a: a.f(a.k * t), types.SimpleNamespace(f=math.sin, k=3)),
        (lambda t, y, a: a["f"](a["k"] * t), Bag(f=math.sin, k=3)),
        (lambda t, y, a: scipy.special.jv(0, a) * y * math.gamma(a), 2.5),
        (lambda t, y, a: y * (2 if isinstance(a, int) else 3), 2),
        (lambda t, y, a: y * (2 if isinstance(a, int) else 3), 2.0),
        (lambda t, y, a: sum(y[k] for k in range(a)) + np.arange(a) + (a >> 1), 3),
        (lambda t, y, a: y[a[0]] if a[1] and a[2] == "on" else -y, (INTS, True, "on")),
        (lambda t, y, a: a[0][int(t * 9999)] + a[1][int(t * 9999)], (TABLE, LIST)),
        (lambda t, y, a: a[0][int(3 * t)] + a[1][int(3 * t)], (MATRIX, [1, 2.0, 4])),
        (lambda t, y, a: -a * SPARSE @ y, 0.3),
        (lambda t, y, a: a @ y, SPARSE),
    ],
    ids=lambda value: type(value).__name__,
)
def test_parameters_and_objects(f, args):
    assert_compiles(f, args)


def test_a_loop_whose_length_is_in_args():
    def f(t, y, args):
        i = 0
        while i < args.n:
            y, i = np.sin(args.k * y), i + 1
        return y

    function = assert_compiles(f, Settings(0.5, 3))
    assert [n.attr for n in function.graph.nodes if n.op == "parameter"] == [0.5]


@pytest.mark.parametrize("kind", [Settings, Pair, lambda k, n: Bag(k=k, n=n)])
def test_numbers_in_args_do_not_shape_the_graph(kind):
    def f(t, y, args):
        k, n = (args["k"], args["n"]) if isinstance(args, dict) else (args.k, args.n)
        return k * y + n if k > 0.5 else math.exp(k) * y

    graphs = [assert_compiles(f, kind(k, n)).graph for k, n in [(0.0, 0), (1.0, 1), (3, 7)]]
    assert len({tuple(node.op for node in graph.nodes) for graph in graphs}) == 1


def test_args_that_differ_by_path_may_hold_a_buffer():
    def f(t, y, args):
        args["work"][:] = args["k"] * y
        return args["work"]

    arguments = Arguments({"k": Columns(0, (), np.dtype(float)), "work": np.zeros(3)}, True)
    with activate(Trace()):
        function = UserFunction(f, invoke, arguments, probes(row=np.array([2.0])))
    assert function.graph.evaluate(0.0, np.ones(3), np.array([5.0])).tolist() == [5, 5, 5]


def test_helpers_in_an_installed_module(tmp_path, monkeypatch):
    folder = tmp_path / "site-packages"
    folder.mkdir()
    (folder / "installed_model.py").write_text(
        "import math\nK = 2.0\ndef rate(x):\n"
        "    if x < 0:\n        raise ValueError('negative')\n    return math.exp(K * x)\n"
    )
    monkeypatch.syspath_prepend(folder)
    module = importlib.import_module("installed_model")
    monkeypatch.delitem(sys.modules, "installed_model")
    for module.K in (2.0, 3.0):
        assert_compiles(lambda t, y, args: module.rate(y[0]))


def relu(x):
    if x > 0:
        return x
    return 0


def by_entry(t, y, args):
    out, count = np.zeros(len(y)), 0
    for i, v in enumerate(y):
        if v > 1 and t > 0.5:
            count += 1
            continue
        elif v < 0:
            spare = math.sqrt(v + 6)
            out[i] = spare
        out[i - 1] += count
    return out


def appending(t, y, args):
    out = []
    for v in y:
        if v > 0:
            out.append(v)
        else:
            out.append(t)
    return out


def through_a_view(t, y, args):
    out = np.zeros((2, len(y)))
    row = out[0] if t > 0.5 else out[1]
    for i in range(len(y)):
        if y[i] > 0:
            row[i] = y[i]
    return out


@cases(
    by_entry,
    appending,
    through_a_view,
    lambda t, y, args: [v if v > 0 else t for v in y],
    lambda t, y, args: [relu(v) for v in y],
    lambda t, y, args: list(map(relu, y)),
)
def test_a_test_for_each_of_many_entries(f):
    assert_compiles(f, d=30)


def cell(source, filename):
    """Run code as a notebook does: one statement at a time, with its source in `linecache`."""
    scope = {}
    for statement in ast.parse(source).body:
        exec(compile(ast.Module([statement], []), filename, "exec"), scope)
    return scope["f"]


@pytest.mark.parametrize("edit", ["v > 0", "v > 5"])
def test_source_is_used_only_if_it_matches_the_code(monkeypatch, edit):
    source = "import math\nf = lambda t, y, args: [math.exp(v) if v > 0 else t for v in y]\n"
    lines = source.replace("v > 0", edit).splitlines(keepends=True)
    monkeypatch.setitem(linecache.cache, "cell.py", (len(source), None, lines, "cell.py"))
    f = cell(source, "cell.py")
    if edit in source:
        assert_compiles(f, d=30)
    else:
        assert "np.where" in traced(f, d=30).refusal.remedy


def test_more_entries_than_tests_on_one_way():
    assert_compiles(appending, d=150)


CALLS = 0
TICKS, GENERATOR = itertools.count(), np.random.default_rng(0)
HISTORY, LAST, COUNTS = [], np.zeros(3), np.zeros(1, int)
FLAGS = {"hit": False}
QUEUE = collections.deque(maxlen=2)
TALLY = pd.Series([0.0])
LOCAL = threading.local()
WORK = np.zeros(4)
HEAD = WORK[:2]


class Counting:
    calls = 0

    def own(self, t, y, args):
        self.calls += 1
        return y if self.calls < 1000 else -y

    def shared(self, t, y, args):
        type(self).calls += 1
        return y


def counts_in_a_global(t, y, args):
    global CALLS
    CALLS += 1
    return y if CALLS < 10**6 else -y


def counts_in_a_closure():
    calls = 0

    def counts(t, y, args):
        nonlocal calls
        calls += t > 0.9
        return y * (calls < 1000)

    return counts


def counts_on_itself(t, y, args):
    counts_on_itself.calls = getattr(counts_on_itself, "calls", 0) + 1
    return y


def counts_in_an_array(t, y, args):
    COUNTS[0] += 1
    return y


def counts_in_pandas(t, y, args):
    TALLY.iloc[0] += 1
    return y if TALLY.iloc[0] < 1000 else -y


def counts_per_thread(t, y, args):
    LOCAL.calls = getattr(LOCAL, "calls", 0) + 1
    return y


def remembers(t, y, args):
    before = LAST.copy()
    if t > 0.9:
        LAST[:] = y
    return y - before


def latches(t, y, args):
    if y[0] > 5:
        FLAGS["hit"] = True
    return -y if FLAGS["hit"] else y


def writes_behind_a_view(t, y, args):
    WORK[0] = y[0] if t > 0.9 else 0
    return HEAD * 1


def truncates(t, y, args):
    out = np.array([0, 0, 0])
    if t > 0.9:
        out[0] = y[0]
    return out


def truncates_among_args(t, y, args):
    out = np.array([args["n"]] * 3)
    if t > 0.9:
        out[0] = y[0]
    return out


def truncates_among_counts(t, y, args):
    out = np.array([int(t), 0, 0])
    if t > 0.9:
        out[0] = y[0]
    return out


def divides_by_zero(t, y, args):
    try:
        return 1 / float(y[0])
    except ZeroDivisionError:
        return 0.0


def swallows(t, y, args):
    try:
        return scipy.integrate.quad(math.exp, 0, t)[0] if t > 0.9 else 0.0
    except:  # noqa: E722
        return 0.0


def halves(t, y, args):
    while t > 0.1:
        t = t / 2
    return t


def filters(t, y, args):
    return len([v for v in y if v > 0])


@cases(
    counts_in_a_global,
    counts_in_a_closure(),
    counts_on_itself,
    counts_in_an_array,
    counts_in_pandas,
    counts_per_thread,
    Counting().own,
    Counting().shared,
    remembers,
    latches,
    writes_behind_a_view,
    truncates,
    truncates_among_args,
    truncates_among_counts,
    divides_by_zero,
    swallows,
    halves,
    filters,
    lambda t, y, args: HISTORY.append(y) or y,
    lambda t, y, args: QUEUE.append(t) or (QUEUE[0] if t > 0.9 else 0),
    lambda t, y, args: args.update(n=args["n"] + 1) or y,
    lambda t, y, args: y * (next(TICKS) < 1000),
    lambda t, y, args: y * (time.time() > 0),
    lambda t, y, args: y + np.random.normal() if t > 0.9 else y,
    lambda t, y, args: y * (random.random() < 2),
    lambda t, y, args: y * (GENERATOR.random() < 2),
    lambda t, y, args: y * (np.random.default_rng().random() < 2),
    lambda t, y, args: y * scipy.stats.bernoulli.rvs(1 - 1e-9),
    lambda t, y, args: y * scipy.stats.bernoulli(1 - 1e-9).rvs(),
    lambda t, y, args: y * SERIES.sample().iloc[0] * pd.Series([1, 1]).sample().iloc[0],
    lambda t, y, args: scipy.integrate.quad(math.exp, 0, t)[0],
    lambda t, y, args: y * len(str(t)),
)
def test_refusals_give_the_place_the_cause_and_a_remedy(f):
    function = traced(f, args={"n": 0}, d=30 if f is filters else 3)
    assert function.graph is None
    filename, line = function.refusal.where.rsplit(":", 1)
    assert filename == __file__
    assert 0 <= int(line) - f.__code__.co_firstlineno < 6
    assert function.refusal.cause
    assert function.refusal.remedy
    assert not isinstance(function.refusal, TooLarge)
    assert not any(map(is_traced, [*HISTORY, *QUEUE]))


@pytest.mark.parametrize("order", [1, -1])
def test_one_function_may_not_leave_a_value_for_another(order):
    shared = {"rate": 1.0}

    def writes(t, y, args):
        shared["rate"] = y[0] if t > 0.9 else 1.0
        return y

    assert traced(*[writes, lambda t, y, args: shared["rate"]][::order])[1].graph is None


@pytest.mark.parametrize("k", [1.0, Columns(0, (), np.dtype(float))])
def test_one_function_may_not_leave_a_value_in_args(k):
    def writes(t, y, args):
        args["rate"] = y[0] if t > 0.9 else 1.0
        return y

    def reads(t, y, args):
        return args["rate"] * isinstance(args["k"], float)

    arguments = Arguments({"k": k, "rate": 1.0}, isinstance(k, Columns))
    with activate(Trace()):
        made = [UserFunction(f, invoke, arguments, probes(row=np.ones(1))) for f in (writes, reads)]
    assert "args" in made[1].refusal.cause


def test_functions_may_share_a_scratch_buffer():
    assert all(f.graph for f in traced(scratch, lambda t, y, args: 2 * scratch(t, -y, args)))


def test_an_error_at_the_first_probe_is_the_users_own():
    with pytest.raises(ZeroDivisionError) as caught:
        traced(lambda t, y, args: 1 / 0)
    assert caught.traceback[-1].name == "<lambda>"


def test_later_probes_may_raise_or_give_nan_quietly(recwarn):
    assert_compiles(lambda t, y, args: [math.sqrt(0.25 - t), np.sqrt(0.05 - t)])
    assert not recwarn.list


def test_too_large_stays_too_large():
    big = np.ones((1000, 1000))
    assert isinstance(traced(lambda t, y, args: big @ y, d=1000).refusal, TooLarge)


def test_a_rebound_object_keeps_its_class_and_registers_no_other():
    class Registered:
        known = []  # noqa: RUF012

        def __init_subclass__(cls):
            cls.known.append(cls)

    with activate(Trace()):
        assert isinstance(rebound(Registered()), Registered)
        assert isinstance(rebound(Derived(1.0)), Base)
    assert not Registered.known


class Stepper:
    flip = False

    def fine(self, x):
        return math.sin(x) if x > 0 else 0

    def toggles(self, x):
        self.flip = not self.flip
        return self.fine(x)

    def draws(self, x):
        return x * pd.Series([1, 1]).sample().iloc[0]

    def opaque(self, x):
        return scipy.integrate.quad(math.exp, 0, x)


def guarded_call(name):
    stepper = Stepper()
    with activate(Trace()), guarded(stepper):
        return explore(getattr(rebound(stepper), name), placeholder())


def test_the_guard_lets_pure_code_through():
    assert is_traced(guarded_call("fine"))


@pytest.mark.parametrize(
    ("name", "cause"), [("toggles", "`flip`"), ("draws", "random"), ("opaque", "plain float")]
)
def test_the_guard_refuses(name, cause):
    with pytest.raises(Untraceable, match=cause) as caught:
        guarded_call(name)
    assert caught.value.where.startswith(__file__)
