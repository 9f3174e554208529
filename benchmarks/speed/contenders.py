"""Timing contenders side by side, and checking their answers."""

from __future__ import annotations

import contextlib
import importlib
import itertools
import multiprocessing
import os
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

_PATIENCE = 120  # seconds for one call in another process
_PAUSE = 0.01  # lets the last contender's threads go to sleep
_STANDARD_ERRORS = 5


def cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


class Settings(NamedTuple):
    quick: bool

    @property
    def repeats(self) -> int:
        return 2 if self.quick else 7

    def size(self, full: int) -> int:
        return max(full // 8, 1) if self.quick else full


class Task(NamedTuple):
    """`run` is timed. `observe` turns its result into a row of values a path, and the work done."""

    run: Callable[[], Any]
    observe: Callable[[Any], tuple[Any, float]]


class Timing(NamedTuple):
    began: float
    ended: float
    work: float
    values: Any

    @classmethod
    def of(cls, task: Task) -> Timing:
        began = time.perf_counter()
        result = task.run()
        ended = time.perf_counter()
        values, work = task.observe(result)
        return cls(began, ended, float(work), np.reshape(values, (len(values), -1)))

    @property
    def seconds(self) -> float:
        return self.ended - self.began

    @property
    def cost(self) -> float:
        """Seconds for each unit of work."""
        return self.seconds / self.work


class Known(NamedTuple):
    """The mean that the values must have. `slack` allows for a step's bias."""

    mean: Any
    slack: Any = 0.0

    @classmethod
    def from_sample(cls, values: Any) -> Known:
        return cls(values.mean(axis=0), _STANDARD_ERRORS * values.std(axis=0) / len(values) ** 0.5)

    def check(self, values: Any) -> None:
        found = Known.from_sample(values)
        if not np.all(np.abs(found.mean - self.mean) <= found.slack + self.slack):
            raise Failure(f"wrong answer: {found.mean.round(5)} for {np.round(self.mean, 5)}")


class Failure(Exception):
    """A contender is missing, broke, or gave a wrong answer. The message says which."""


def describe(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0][:120]
    return first_line if isinstance(error, Failure) else f"{type(error).__name__}: {first_line}"


class Contender:
    """Runs a task in this process. After a race it has its `timings`, or a `failure`."""

    def __init__(self, name: str, task: Task | None, known: Known | None) -> None:
        self.name, self.task, self.known = name, task, known
        self.timings: list[Timing] = []
        self.failure: str | None = None

    @property
    def best(self) -> Timing:
        return min(self.timings[1:], key=lambda timing: timing.cost)

    def take_turn(self) -> None:
        self.record(Timing.of(self.task))

    def record(self, timing: Timing) -> None:
        if self.known:
            self.known.check(timing.values)
        self.timings.append(timing)

    def close(self) -> None:
        pass


class Apart(Contender):
    """Runs the task ``factory(paths, seed, **options)`` in a fresh process.

    `factory` is ``"module:function"``, within this package. With `split`, one process on each core
    takes a share of the paths: the way to use all cores for a peer with no threads of its own.
    Any error becomes the contender's `failure`. The first timing includes making the task.
    """

    def __init__(
        self,
        name: str,
        factory: str,
        known: Known | None,
        paths: int,
        *,
        split: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(name, None, known)
        places = cores() if split else [None]
        share = -(-paths // len(places))
        self._orders = [(core, factory, (share, seed), options) for seed, core in enumerate(places)]
        self._workers: list[tuple[Any, Any]] = []
        self.launched = 0.0

    def _launch(self) -> None:
        context, self.launched = multiprocessing.get_context("spawn"), time.perf_counter()
        for order in self._orders:
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs, *order), daemon=True)
            process.start()
            theirs.close()
            self._workers.append((process, ours))

    def take_turn(self) -> None:
        if not self._workers:
            self._launch()
        try:
            for _, pipe in self._workers:
                pipe.send(None)
            began, ended, work, values = zip(*(_reply(p) for _, p in self._workers), strict=True)
            self.record(Timing(min(began), max(ended), sum(work), np.concatenate(values)))
        except (Failure, EOFError, OSError) as error:
            self.failure = describe(error) if isinstance(error, Failure) else "its process died"
            self.close()

    def close(self) -> None:
        for _, pipe in self._workers:
            pipe.close()
        for process, _ in self._workers:
            process.join(2)
            process.kill()
        self._workers = []


def _reply(pipe: Any) -> Timing:
    reply = pipe.recv() if pipe.poll(_PATIENCE) else f"no answer in {_PATIENCE} s"
    if isinstance(reply, str):
        raise Failure(reply)
    return reply


def _serve(pipe: Any, core: int | None, factory: str, arguments: Any, options: Any) -> None:
    if core is not None and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})
    module, function = factory.split(":")
    with contextlib.suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        pipe.recv()
        try:
            make = getattr(importlib.import_module(f".{module}", __package__), function)
            began = time.perf_counter()
            task = make(*arguments, **options)
            pipe.send(Timing.of(task)._replace(began=began))
            while pipe.recv() is None:
                pipe.send(Timing.of(task))
        except Exception as error:
            pipe.send(describe(error))


def race(contenders: Sequence[Contender], repeats: int) -> None:
    """One round to warm up, then `repeats` more. Taking turns spreads a machine's noise evenly."""
    try:
        for _, contender in itertools.product(range(repeats + 1), contenders):
            if not contender.failure:
                time.sleep(_PAUSE)
                contender.take_turn()
    finally:
        for contender in contenders:
            contender.close()
