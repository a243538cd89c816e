"""The one executor: this process, local processes, or a Dask cluster.

A task takes a list of items and yields a result for each, so that it builds its solver once. Each item carries its
own random numbers and no result depends on another, so the number of workers changes nothing.
"""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from fishopt.errors import InputError
from fishopt.studies.progress import counted, reported_to

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Task = Callable[[Sequence[Item]], Iterator[Answer]]
_SHARES_FOR_EACH_WORKER = 4
_SOLVING = threading.Lock()  # a Dask worker may have several threads, and neither CasADi nor MUMPS is safe in them


@dataclass(frozen=True)
class Workers:
    count: int | None = 1  # None for every core
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and not (isinstance(self.count, int) and 1 <= self.count <= 1024):
            raise InputError(f"workers must be a whole number from 1 to 1024, not {self.count!r}.")

    def stream(self, step: str, task: Task[Item, Answer], items: Sequence[Item], most: int = 10**9) -> Iterator[Answer]:
        """The results in order, as they come. A worker takes at most `most` items at a time."""
        if self.scheduler:
            answers = self._on_cluster(task, items, most)
        elif self.count == 1 or len(items) < 2:
            answers = task(items)
        else:
            answers = self._in_processes(task, items, most)
        return counted(step, answers, len(items))

    def _in_processes(self, task: Task[Item, Answer], items: Sequence[Item], most: int) -> Iterator[Answer]:
        import joblib

        count = min(self.count or joblib.cpu_count(), len(items))
        shares = (joblib.delayed(_finish)(task, share) for share in _shares(items, count, most))
        finished = joblib.Parallel(count, return_as="generator", batch_size=1, max_nbytes=None)(shares)
        try:
            for answers in finished:
                yield from answers
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib remarks on work that an early stop leaves undone
                finished.close()

    def _on_cluster(self, task: Task[Item, Answer], items: Sequence[Item], most: int) -> Iterator[Answer]:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('A scheduler needs Dask. Install the extra, pip install ".[dask]".') from None
        try:
            client = Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {self.scheduler} ({error}). Check the address.") from None
        with client:
            shares = _shares(items, max(len(client.nthreads()), 1), most)
            for future in [client.submit(_on_one_thread, _Parcel(task, share), pure=False) for share in shares]:
                yield from future.result()


IN_THIS_PROCESS = Workers()


@dataclass(frozen=True)
class _Parcel:
    """Keeps Dask from searching the items for tasks of its own."""

    task: Any
    items: Any


def _on_one_thread(parcel: _Parcel) -> list[Any]:
    with _SOLVING:
        return _finish(parcel.task, parcel.items)


def _shares(items: Sequence[Item], workers: int, most: int) -> list[Sequence[Item]]:
    size = max(min(-(-len(items) // (workers * _SHARES_FOR_EACH_WORKER)), most), 1)
    return [items[start : start + size] for start in range(0, len(items), size)]


def _finish(task: Task[Item, Answer], items: Sequence[Item]) -> list[Answer]:
    with reported_to(None):
        return list(task(items))
