"""Ctrl-C inside compiled solvers."""

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr


@contextmanager
def deferred_interrupt() -> Iterator[None]:
    """CasADi stops on Ctrl-C but reports a failed solve, and a multistart would go on. Raise it again afterwards."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    in_charge = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    interrupted = []

    def note(*_: object) -> None:
        interrupted.append(True)
        raise KeyboardInterrupt

    if in_charge:
        signal.signal(signal.SIGINT, note)
    try:
        with redirect_stderr(io.StringIO()):  # CasADi's warnings repeat what the solver's status says
            yield
    finally:
        if in_charge:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if interrupted:
            raise KeyboardInterrupt from None
