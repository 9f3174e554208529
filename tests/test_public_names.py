"""The public interface, pinned in public_names.txt. Run this file to write that one again."""

import enum
import inspect
from pathlib import Path

import attrs

import sdejump as sj

PINNED = Path(__file__).with_name("public_names.txt")
# The library builds these, so how they are built is no promise.
HANDED_OUT = (
    sj.SDE, sj.Noise, sj.Solution, sj.Trajectory,
    sj.ConvergenceStudy, sj.Estimate, sj.MultilevelEstimate,
)  # fmt: skip


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(inspect.Signature(bare))


def describe_class(name, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in kind)
        return
    if issubclass(kind, BaseException):
        yield f"{name} is a {kind.__base__.__name__}"
        return
    built = kind not in HANDED_OUT and not inspect.isabstract(kind)
    yield name + (signature(kind) if built else "")
    own = [base for base in kind.__mro__ if base.__module__.startswith("sdejump")]
    for base in own[1:]:
        if inspect.isabstract(base) and base.__name__ in sj.__all__:
            yield f"{name} is a {base.__name__}"
    fields = attrs.fields_dict(kind) if attrs.has(kind) else ()
    for member in sorted({*fields, *(key for base in own for key in vars(base))}):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            line = f"{name}.{member}" + (signature(value) if inspect.isfunction(value) else "")
            yield line + (" abstract" if member in getattr(kind, "__abstractmethods__", ()) else "")


def describe(module, prefix=""):
    for name in sorted(module.__all__):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from describe(value, f"{name}.")
        elif inspect.isclass(value):
            yield from describe_class(prefix + name, value)
        else:
            yield prefix + name + signature(value)


def test_nothing_public_is_gone_or_changed():
    lost = set(PINNED.read_text().splitlines()) - set(describe(sj))
    assert not lost, "Programs rely on these. Only an added optional argument may change a line."


def test_nothing_is_public_by_accident():
    new = set(describe(sj)) - set(PINNED.read_text().splitlines())
    assert not new, "These could never be withdrawn. Make them private, or pin them."
    assert {name for name in dir(sj) if not name.startswith("_")} == set(sj.__all__)


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in describe(sj)))
