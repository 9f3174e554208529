"""A Griffe extension that shows signatures as they are at run time.

The source has no `__init__` for an attrs class, and some defaults there are private names.
"""

from __future__ import annotations

import inspect

import attrs
import griffe


def _parameters(real: object) -> griffe.Parameters:
    found = []
    for name, x in inspect.signature(real).parameters.items():
        kind = griffe.ParameterKind[x.kind.name.lower()]
        default = None if x.default is x.empty else repr(x.default)
        found.append(griffe.Parameter(name, kind=kind, default=default))
    return griffe.Parameters(*found)


def _regroup(docstring: griffe.Docstring) -> None:
    """Griffe splits "a, b : float" in two, and gives both a's default. Signatures show defaults."""
    for section in docstring.parsed:
        if section.kind is griffe.DocstringSectionKind.parameters:
            kept: list[griffe.DocstringParameter] = []
            for x in section.value:
                x.value = None
                if kept and x.description and x.description == kept[-1].description:
                    kept[-1].name += f", {x.name}"
                else:
                    kept.append(x)
            section.value = kept


class RealSignatures(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        for module in (pkg, pkg["ops"], pkg["problems"], pkg["testing"]):
            for name in module.exports:
                if docstring := module[str(name)].docstring:
                    _regroup(docstring)

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:  # as Python, "ndarray, shape (n,)" would be shown as "shape(n)"
            text = obj.docstring.value.replace(", shape (", " of shape (")
            obj.docstring.value = text.replace("::\n", ":\n")

    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        for parameter in func.parameters:
            if (name := str(parameter.default)).startswith("_"):
                parameter.default = repr(griffe.dynamic_import(f"{func.module.path}.{name}"))

    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        if not (cls.parent and cls.parent.is_module):
            return
        real = griffe.dynamic_import(cls.path)
        cls.members.pop("__init__", None)
        # A class whose docstring lists attributes is a result, which users do not construct.
        if attrs.has(real) and "\nAttributes\n" not in (inspect.getdoc(real) or ""):
            init = griffe.Function("__init__", parameters=_parameters(real.__init__))
            cls.set_member("__init__", init)
