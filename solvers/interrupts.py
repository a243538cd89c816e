"""Ctrl-C inside compiled solvers."""

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr


@contextmanager
def deferred_interrupt() -> Iterator[None]:
    """CasADi stops on Ctrl-C but reports a failed solve, and a multistart would go on. Raise it again afterwards."""
    in_charge = threading.current_thread() is threading.main_thread()
    if not in_charge or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    interrupted = []

    def note(*_: object) -> None:
        interrupted.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        with redirect_stderr(io.StringIO()):  # CasADi's warnings repeat what the solver's status says
            yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if interrupted:
            raise KeyboardInterrupt from None
