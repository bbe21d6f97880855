"""Whether the worker is alive and ready, and the watchdog that ends it when it is stuck."""

import contextlib
import faulthandler
import logging
import os
import sys
import threading
import time
import traceback
from collections.abc import Iterator

log = logging.getLogger(__name__)

READY = "ready"


class Health:
    """Written by the main loop, and read by other threads."""

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.status = "loading the models"
        self.stopping = False
        self._last_beat: float | None = None

    def beat(self) -> None:
        self._last_beat = time.monotonic()

    def report(self, status: str) -> None:
        self.status = status
        self.beat()

    def seconds_stuck(self) -> float:
        return 0.0 if self._last_beat is None else time.monotonic() - self._last_beat


@contextlib.contextmanager
def watchdog(health: Health) -> Iterator[None]:
    """Exit with status 1 once the main loop has not beaten for `health.timeout`."""
    finished = threading.Event()

    def watch() -> None:
        while health.seconds_stuck() < health.timeout:
            # Compiled code that holds the interpreter would starve this thread, but not that timer.
            faulthandler.dump_traceback_later(health.timeout + 5, exit=True)
            if finished.wait(0.5):
                faulthandler.cancel_dump_traceback_later()
                return
        stack = traceback.format_stack(sys._current_frames()[threading.main_thread().ident or 0])
        log.critical(
            "stuck for %g s; exiting, so that another can take over\n%s", health.timeout, "".join(stack)
        )
        os._exit(1)

    health.beat()
    thread = threading.Thread(target=watch, name="watchdog", daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
