"""Rewriting a function so that each branching part of it is a block that can be run many times.

``if c: x = a`` becomes ``def block(): nonlocal x; if c: x = a`` and then ``joined(block)``, and
``a[i]`` becomes ``item(a, i)``, so that any list takes a traced index. The source is trusted only
if it compiles to the very code that the function has.
"""

from __future__ import annotations
import __future__

import ast
import copy
import dis
import functools
import linecache
import types
from collections.abc import Iterator
from typing import Any

from .outside import warnings_muted

JOINED = "_sdejump_joined_"  # the global through which rewritten code runs a block
ITEM = "_sdejump_item_"  # and the one through which it looks up an item
_BLOCK = "_sdejump_block_"
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
# Moving any of these into an inner function would change its meaning.
_ROOTED = (
    *(ast.Yield, ast.YieldFrom, ast.Await, ast.NamedExpr, ast.Global, ast.Nonlocal, ast.Delete),
    *(ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.Import, ast.ImportFrom),
    *(ast.Try, ast.TryStar, ast.Match, ast.AnnAssign),
)
_STORES = frozenset(
    {"STORE_SUBSCR", "STORE_SLICE", "fill", "fill_diagonal", "full_like", "put", "insert", "pad"}
)
_INTROSPECTIVE = frozenset({"super", "locals", "vars", "eval", "exec"})


def _walk(nodes: list[Any], stop: Any = ()) -> Iterator[ast.AST]:
    for node in nodes:
        yield node
        if not isinstance(node, stop):
            yield from _walk(list(ast.iter_child_nodes(node)), stop)


def _has(nodes: list[Any], kinds: Any, stop: Any = ()) -> bool:
    return any(isinstance(node, kinds) for node in _walk(nodes, stop))


def _movable(nodes: list[Any]) -> bool:
    names = {node.id for node in _walk(nodes) if isinstance(node, ast.Name)}
    return not _has(nodes, _ROOTED) and names.isdisjoint(_INTROSPECTIVE)


def _stored(nodes: list[Any]) -> set[str]:
    names = (node for node in _walk(nodes, _SCOPES) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def _parsed(text: str, at: ast.AST) -> Any:
    """Statements that claim the place of `at`."""
    statements = ast.parse(text).body
    for node in _walk(statements):
        ast.copy_location(node, at)
    return statements


class _ContinueToReturn(ast.NodeTransformer):
    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.Continue):
            return ast.copy_location(ast.Return(None), node)
        return node if isinstance(node, ast.For | ast.While) else self.generic_visit(node)


class _Blocks(ast.NodeTransformer):
    """Makes blocks of the ``if`` statements, loop bodies and choices in one function."""

    def __init__(self, function: ast.FunctionDef | ast.Lambda) -> None:
        body = function.body if isinstance(function.body, list) else []
        inner = list(_walk(body, (ast.FunctionDef, ast.ClassDef)))
        self.globals = {n for node in inner if isinstance(node, ast.Global) for n in node.names}
        self.outer = {n for node in inner if isinstance(node, ast.Nonlocal) for n in node.names}
        self.locals: set[str] = set()

    def function(self, node: Any) -> Any:
        if isinstance(node, ast.Lambda):
            node.body = self.visit(node.body)
            return node
        whole = _movable(node.body) and _has(node.body, ast.If)
        names = _stored(node.body)
        body = self._statements(node.body)
        if whole:
            body = self._block(body, names, "return ")
        # A bare annotation makes a name local, which `nonlocal` in a block needs.
        node.body = _parsed("\n".join(f"{name}: 0" for name in sorted(self.locals)), node) + body
        return node

    def _statements(self, body: list[Any]) -> Any:
        return self.generic_visit(ast.Module(body, [])).body  # type: ignore[attr-defined]

    def _block(self, body: list[Any], names: set[str], prefix: str = "") -> Any:
        self.locals |= names - self.globals - self.outer
        scopes = "".join(f"{'global' if n in self.globals else 'nonlocal'} {n}; " for n in names)
        block, call = _parsed(f"def {_BLOCK}(): {scopes}pass\n{prefix}{JOINED}({_BLOCK})", body[0])
        block.body += body
        return [block, call]

    def _expression(self, node: Any) -> Any:
        if not _movable([node]):
            return self.generic_visit(node)
        call = _parsed(f"{JOINED}(lambda: 0)", node)[0].value
        call.args[0].body = self.generic_visit(node)
        return call

    @staticmethod
    def _item(node: Any) -> Any:
        if isinstance(node.slice, ast.Constant) or _has([node.slice], (ast.Slice, ast.Starred)):
            return node
        call = _parsed(f"{ITEM}()", node)[0].value
        call.args = [node.value, node.slice]
        return call

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            return _Blocks(node).function(node)
        if isinstance(node, ast.ClassDef | ast.AsyncFunctionDef):
            return node
        if isinstance(node, ast.IfExp | ast.BoolOp):
            return self._expression(node)
        if isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Load):
            return self._item(self.generic_visit(node))
        if isinstance(node, ast.If) and self._stays([node], (ast.Break, ast.Continue)):
            names = _stored([node])
            return self._block([self.generic_visit(node)], names)
        if isinstance(node, ast.For | ast.While) and self._stays(node.body, ast.Break):
            names = _stored(node.body)
            body = [_ContinueToReturn().visit(statement) for statement in node.body]
            node.body = self._block(self._statements(body), names)
            return node
        return self.generic_visit(node)

    @staticmethod
    def _stays(body: list[Any], jumps: Any) -> bool:
        """Whether these statements can be a block: no `jumps` and no ``return`` leave them."""
        loops = (ast.For, ast.While)
        if not _movable(body) or _has(body, ast.Return) or _has(body, jumps, loops):
            return False
        return not any(isinstance(node, loops) and node.orelse for node in _walk(body))


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


@functools.lru_cache(maxsize=256)
def stores(code: types.CodeType) -> bool:
    """Whether this code assigns to items, or names a function of NumPy's that does."""
    for part in _codes(code):
        operations = {dis.opname[opcode] for opcode in part.co_code[::2]}
        if not _STORES.isdisjoint([*operations, *part.co_names]):
            return True
    return False


def _compiled(statements: list[Any], like: types.CodeType) -> list[types.CodeType]:
    """The code of the functions in `statements` that have the name and the line of `like`."""
    flags = like.co_flags & __future__.annotations.compiler_flag
    module = compile(ast.Module(statements, []), like.co_filename, "exec", flags, True)
    place = (like.co_qualname, like.co_firstlineno)
    return [code for code in _codes(module) if (code.co_qualname, code.co_firstlineno) == place]


def _defines(node: ast.AST, code: types.CodeType) -> bool:
    if isinstance(node, ast.Lambda):
        return code.co_name == "<lambda>" and node.lineno == code.co_firstlineno
    if not isinstance(node, ast.FunctionDef) or node.name != code.co_name:
        return False
    first = node.decorator_list[0].lineno if node.decorator_list else node.lineno
    return first == code.co_firstlineno


@functools.lru_cache(maxsize=128)
def _rewritten(code: types.CodeType, source: str) -> types.CodeType:
    module = ast.parse(source).body
    home = [s for s in module if any(_defines(node, code) for node in _walk([s]))]
    # A notebook compiles each statement by itself, which gives other code than a module does.
    for statements in (module, home):
        originals = _compiled(statements, code)
        if code not in originals:
            continue
        statements = [copy.deepcopy(s) if s in home else s for s in statements]
        for node in [n for n in _walk(statements) if _defines(n, code)]:
            _Blocks(node).function(node)  # type: ignore[arg-type]
        new = _compiled(statements, code)
        if len(new) == len(originals):
            chosen = new[originals.index(code)]
            return chosen if chosen.co_freevars == code.co_freevars else code
    return code


def rewritten(function: Any) -> types.CodeType:
    """The code of `function` in blocks, or its own code if its source cannot be had."""
    code: types.CodeType = function.__code__
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    try:
        with warnings_muted():
            return _rewritten(code, source)
    except SyntaxError:
        return code
