"""Threads that help a kernel through a batch.

Waking a sleeping thread and passing it the GIL takes a tenth of a millisecond, which is a good part of a batch. So
after each job a helper keeps watching its mailbox for a while, in compiled code, where it starts the next at once.
"""

import ctypes
import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np

from hybridopf.numerics.arrays import Ints
from hybridopf.numerics.atomics import give_way, read, replace, run_packed
from hybridopf.numerics.jit import Kernel, kernel
from hybridopf.numerics.machine_code import MOST_WORDS

_STATE, _FUNCTION, _WORDS, _FAILED = range(4)  # in a mailbox
_ASLEEP, _WATCHING, _POSTED, _RUNNING = range(4)  # its states
_LOOKS = 2_000_000  # before a thread stops watching; about a millisecond
_LOOKS_AT_A_TIME = 4096  # between offers of the core to threads that have work
_LOOKS_FOR_THE_END = 250_000  # of a job; a helper that takes longer may need this thread's core
_PAUSE_PER_LOSS = 10  # seconds without helpers, for each second that one has cost
_NAP = 2e-5  # seconds
_current_core = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if hasattr(os, "sched_setaffinity") else None


@kernel
def _serve(mailbox: Ints) -> None:
    """Run the jobs that are posted, until none has come for a while."""
    looks = 0
    while looks < _LOOKS or not replace(mailbox, _STATE, _WATCHING, _ASLEEP):
        looks += 1
        if looks % _LOOKS_AT_A_TIME == 0:
            give_way()
        if read(mailbox, _STATE) == _POSTED and replace(mailbox, _STATE, _POSTED, _RUNNING):
            mailbox[_FAILED] = run_packed(mailbox[_FUNCTION], mailbox[_WORDS])
            replace(mailbox, _STATE, _RUNNING, _WATCHING)
            looks = 0


@kernel
def _post(mailbox: Ints, function: int, words: int) -> bool:
    """Post a job, and tell whether the helper must be woken for it."""
    mailbox[_FUNCTION], mailbox[_WORDS], mailbox[_FAILED] = function, words, 0
    return not replace(mailbox, _STATE, _WATCHING, _POSTED) and replace(mailbox, _STATE, _ASLEEP, _POSTED)


@kernel
def _collect(mailbox: Ints) -> bool:
    """Take back a job that has not started, or wait a while for its end. Tell whether the helper is free."""
    replace(mailbox, _STATE, _POSTED, _WATCHING)
    looks = 0
    while looks < _LOOKS_FOR_THE_END and read(mailbox, _STATE) == _RUNNING:
        looks += 1
    return looks < _LOOKS_FOR_THE_END


class _Helper:
    def __init__(self) -> None:
        self._mailbox, self._words = np.zeros(16, np.int64), np.zeros(MOST_WORDS, np.int64)
        self._words_address = self._words.ctypes.data
        self._avoided_core = -1
        self._bell = threading.Semaphore(0)
        self._arguments: tuple[Any, ...] = ()  # kept alive while they are in use
        for function in (_serve, _collect):  # compiled here, and before a job depends on them
            function.pack((self._mailbox,), self._words_address)
        _post.pack((self._mailbox, 0, 0), self._words_address)
        self._thread = threading.Thread(target=self._work, name="hybridopf helper", daemon=True)
        self._thread.start()

    def _work(self) -> None:
        while self._bell.acquire():
            _serve(self._mailbox)

    def post(self, function: Kernel, arguments: tuple[Any, ...]) -> None:
        self._arguments = arguments
        if _current_core and (core := _current_core()) != self._avoided_core:
            self._avoid(core)
        if _post(self._mailbox, function.pack(arguments, self._words_address), self._words_address):
            self._bell.release()

    def _avoid(self, core: int) -> None:
        """Keep off the caller's core. Linux may wake a thread there, and leave it there while another core is idle."""
        self._avoided_core = core
        if self._thread.native_id and (others := os.sched_getaffinity(0) - {core}):
            with suppress(OSError):
                os.sched_setaffinity(self._thread.native_id, others)

    def collect(self) -> None:
        if not _collect(self._mailbox):
            self._wait()
        if self._mailbox[_FAILED]:
            raise RuntimeError("a kernel raised an error")
        _free.append(self)

    def _wait(self) -> None:
        """Sleep until the job is done. If the helper had no core meanwhile, other programs need it more."""
        start, worked = time.perf_counter(), self._cpu_seconds()
        while self._mailbox[_STATE] == _RUNNING or not _collect(self._mailbox):
            time.sleep(_NAP)
        waited, worked = time.perf_counter() - start, self._cpu_seconds() - worked
        if worked < waited / 2:
            _pause.until = time.perf_counter() + _PAUSE_PER_LOSS * (waited - worked)

    def _cpu_seconds(self) -> float:
        """Return the helper's own time, where the system can tell it."""
        if hasattr(time, "pthread_getcpuclockid") and self._thread.ident:
            return time.clock_gettime(time.pthread_getcpuclockid(self._thread.ident))
        return time.perf_counter()


_pause = SimpleNamespace(until=0.0)
_free: list[_Helper] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free.clear)  # a forked child inherits no threads


def _take_helper() -> _Helper:
    try:
        return _free.pop()
    except IndexError:
        return _Helper()


def start_helper() -> None:
    """Make sure of one free helper, so that the first batch need not wait for its kernels."""
    _free.append(_take_helper())


def share(function: Kernel, calls: Sequence[tuple[Any, ...]]) -> None:
    """Make the first call here, and the others at the same time on helper threads.

    The calls must draw their work from one counter, with `atomics.take_next`: a helper that is late is not waited
    for, and its call is never made. Nor is it for a while after a helper has lost its core in the middle of one.
    """
    if len(calls) == 1 or time.perf_counter() < _pause.until:
        function(*calls[0])
        return
    helpers = [_take_helper() for _ in calls[1:]]
    try:
        for helper, arguments in zip(helpers, calls[1:], strict=True):
            helper.post(function, arguments)
        function(*calls[0])
    finally:
        for helper in helpers:
            helper.collect()
