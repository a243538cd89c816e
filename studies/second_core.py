"""Work that a command does on a second core while it gets on with the rest.

A forked process starts at once, with everything already imported and built. Only Linux forks safely, and a library
must not fork its caller. So everywhere else the work is simply done when its result is asked for.
"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import TypeVar

from fishopt.studies.progress import reported_to

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_allowed: ContextVar[bool] = ContextVar("allowed", default=False)


@contextmanager
def second_core_allowed() -> Iterator[None]:
    token = _allowed.set(sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1)
    try:
        yield
    finally:
        _allowed.reset(token)


@contextmanager
def meanwhile(work: Callable[[], Answer], wanted: bool = True) -> Iterator[Callable[[], Answer]]:
    """Gives a function that returns the work's result. Work that fails elsewhere is done again here, to raise."""
    if not (wanted and _allowed.get()) or multiprocessing.current_process().daemon:
        yield work
        return
    context = multiprocessing.get_context("fork")
    receiving, sending = context.Pipe(duplex=False)
    helper = context.Process(target=_send, args=(work, sending), daemon=True)
    with sending, suppress(OSError):
        helper.start()

    def result() -> Answer:
        with suppress(EOFError):
            return receiving.recv()
        return work()

    try:
        yield result
    finally:
        receiving.close()
        if helper.pid:
            helper.kill()
            helper.join()


def on_both_cores(function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    with meanwhile(lambda: list(map(function, items[1::2])), len(items) > 1) as others:
        halves = (list(map(function, items[::2])), others())
    return [halves[k % 2][k // 2] for k in range(len(items))]


def _send(work: Callable[[], object], sending: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command hears it, and ends this process
    with suppress(Exception), reported_to(None):
        sending.send(work())
