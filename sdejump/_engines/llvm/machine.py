"""Machine code for a tape's shape, from a bounded cache."""

from __future__ import annotations

import ctypes
import functools
import os
import re
import threading
from collections import OrderedDict
from contextvars import ContextVar
from typing import NamedTuple

import llvmlite.binding as llvm

from ..._tracing.trace import Trace, activate
from ..tape import Shape, replay
from .assembly import Module
from .kernel import ENTRY, KernelWriter, split_at_main_loop
from .regions import Layout

LARGE_GRAPH = 3000
MAX_KERNELS = 64
_ENOUGH_LANES = 16  # more only spill registers
MAX_CACHED_OPERATIONS = 300_000


class Target(NamedTuple):
    """A processor: `width` lanes to a register, and `registers` of them at once (0 to choose)."""

    cpu: str
    features: str
    width: int
    fused: bool
    registers: int = 0


@functools.cache
def host() -> Target:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot list them on every system
        features = llvm.FeatureMap()
    width = 8 if features.get("avx512dq") else 4 if features.get("avx2") else 2
    fused = bool(features.get("fma")) or llvm.get_process_triple().startswith(("aarch64", "arm64"))
    return Target(llvm.get_host_cpu_name(), features.flatten(), width, fused)


def _one_lane(target: Target) -> Target:
    """With AVX-512, LLVM would pass even a single test through the slow mask registers."""
    features = re.sub(r"\+(avx512|avx10|evex)", r"-\1", target.features)
    return target._replace(features=features, width=1, registers=1)


forced_target: ContextVar[Target | None] = ContextVar("sdejump_target", default=None)


def _registers_for(layout: Layout, width: int) -> int:
    """Several registers hide latency in a small step; a large one has enough to overlap."""
    loop = split_at_main_loop(layout.root.items)[1]
    cost = loop.body.cost() if loop else 10_000
    return min(4 if cost < 1000 else 2 if cost < 2500 else 1, _ENOUGH_LANES // width)


def assemble(shape: Shape, target: Target) -> tuple[str, int]:
    """The IR of a kernel, and its number of lanes."""
    with activate(Trace(expanding=True)):
        layout = Layout([replay(shape)], hoist=True)
    module, large = Module(target.fused), layout.size > LARGE_GRAPH
    count = 1 if large else target.registers or _registers_for(layout, target.width)
    KernelWriter(module, layout, target.width, count, large).write()
    return module.text(), target.width * count


class Kernel:
    """Compiled code. It takes the address of its block, and runs without the GIL."""

    def __init__(self, shape: Shape, target: Target) -> None:
        text, self.lanes = assemble(shape, target)
        triple = llvm.get_process_triple()
        machine = llvm.Target.from_triple(triple).create_target_machine(
            cpu=target.cpu, features=target.features, opt=2, jit=True
        )
        # A context of its own lets the kernel's memory go when it leaves the cache.
        self._context = llvm.create_context()
        module = llvm.parse_assembly(text, self._context)
        module.triple = triple
        module.verify()
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        address = self._engine.get_function_address(ENTRY)
        self.run = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)

    def __del__(self) -> None:
        for part in ("_engine", "_context"):  # the context must outlive what was made in it
            if hasattr(self, part):
                getattr(self, part).close()


class _Cache:
    def __init__(self) -> None:
        self.kernels: OrderedDict[tuple[Shape, Target], Kernel] = OrderedDict()
        self.lock = threading.RLock()
        self.compilations = 0

    def get(self, shape: Shape, *, one_lane: bool) -> Kernel:
        with self.lock:
            native = host()
            chosen = _one_lane(native) if one_lane else native
            key = (shape, forced_target.get() or chosen)
            kernel = self.kernels.pop(key, None)
            if kernel is None:
                kernel = Kernel(*key)
                self.compilations += 1
                while len(self.kernels) >= MAX_KERNELS or self._size() > MAX_CACHED_OPERATIONS:
                    self.kernels.popitem(last=False)
            self.kernels[key] = kernel
            return kernel

    def _size(self) -> int:
        return sum(len(shape) for shape, _ in self.kernels)


cache = _Cache()

if hasattr(os, "register_at_fork"):  # a child must not inherit LLVM halfway through its work
    os.register_at_fork(
        before=cache.lock.acquire,
        after_in_parent=cache.lock.release,
        after_in_child=cache.lock._at_fork_reinit,  # type: ignore[attr-defined]
    )
