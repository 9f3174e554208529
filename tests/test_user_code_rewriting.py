"""Random programs of tests, loops and aliases mean the same when their branches join early."""

import random
import runpy

import numpy as np
import pytest

from sdejump._tracing.function import Function
from sdejump._tracing.numpy_rules.values import traced_array
from sdejump._tracing.trace import Trace, Untraceable, activate
from sdejump._tracing.user_code.rebinding import Rebinder
from sdejump._tracing.user_code.rewriting import rewritten

START = """
import math
import numpy as np
WORK = np.zeros(3)
def relu(x):
    if x > 0.1:
        return x
    return 0
def push(array, x):
    if x < 0:
        array[2] += x
def f(y):
    a, b, i, n, flag = y[0], 0.5, 1, 0, False
    out, other, items, named = np.zeros(3), np.ones(3), [0.0, 1.0, 2.0], {"k": 1.0}
    view = out[::-1]
    WORK[:] = 0
"""
END = "    return [a, b, n, flag + flag, *out, *other, *view, *items, named['k'], *WORK]\n"
PLACES = ["a", "b", "out[i]", "other[0]", "view[i]", "items[i]", "named['k']", "WORK[i]"]
STATEMENTS = [
    *("{place} = {value}", "{place} += {value}", "n += 1", "flag = not flag", "push(out, {value})"),
    *("other = out", "other = out * {value}", "view = other[:]", "items = items[::-1]"),
    *("a, b = b, a", "items.reverse()", "assert {test} or y[2] > -1", "b = math.sqrt(y[i] + 1)"),
]


def value(rng):
    place, other = rng.choice(PLACES), rng.choice(["y[i]", "y[0]", "n", "0.25"])
    forms = ["{0}", "{1}", "{0} - {1}", "relu({1})", "({0} if y[i] > 0.3 else {1})"]
    return rng.choice(forms).format(place, other)


def condition(rng):
    forms = ["y[i] > 0", "y[2] < {}", "y[1] > 0 and not a > {}", "n > 0 or y[0] < {}", "flag"]
    return rng.choice(forms).format(rng.choice(PLACES))


def block(rng, depth, in_loop=False):
    for _ in range(rng.randint(1, 3 if depth == 1 else 2)):
        kind, indent = rng.random(), "    " * depth
        if kind < 0.4 and depth < 4:
            yield f"{indent}if {condition(rng)}:\n"
            yield from block(rng, depth + 1, in_loop)
            if in_loop and rng.random() < 0.3:
                yield f"{indent}    {rng.choice(['continue', 'break'])}\n"
            if rng.random() < 0.5:
                yield f"{indent}else:\n"
                yield from block(rng, depth + 1, in_loop)
        elif kind < 0.65 and depth < 3 and not in_loop:
            yield f"{indent}for i in range(2):\n"
            yield from block(rng, depth + 1, True)
        else:
            parts = {"place": rng.choice(PLACES), "value": value(rng), "test": condition(rng)}
            yield indent + rng.choice(STATEMENTS[:2] * 3 + STATEMENTS).format(**parts) + "\n"


def check_program(seed, folder):
    """Whether the program could be traced. If so, its graph must be right."""
    rng, path = random.Random(seed), folder / f"program_{seed}.py"
    path.write_text(START + "".join(block(rng, 1)) + END)
    f = runpy.run_path(str(path))["f"]
    assert rewritten(f) is not f.__code__ or "if" not in path.read_text().removeprefix(START)
    with activate(Trace()):
        rebinder = Rebinder()
        rebinder.run_code(rewritten)
        try:
            graph = Function(lambda y: traced_array(rebinder(f)(y), float), np.zeros(3))
        except (Untraceable, ValueError):
            return False
    points = np.random.default_rng(seed).normal(size=(40, 3))
    outputs, (failed, *_) = graph.interpret(list(points.T))
    *outputs, failed, _ = np.broadcast_arrays(*outputs, failed, points[:, 0])
    for y, got, fails in zip(points, np.transpose(outputs), failed, strict=True):
        try:
            wanted = f(y)
        except (AssertionError, ValueError):
            assert fails, path.read_text()
        else:
            assert not fails, path.read_text()
            assert got == pytest.approx(wanted, rel=1e-12), path.read_text()
    return True


def test_random_programs(tmp_path):
    assert sum(check_program(seed, tmp_path) for seed in range(40)) >= 35
