"""Shows how far the reading of a long file has come."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import IO

log = logging.getLogger(__name__)

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def progress(name: str, file: IO[bytes]) -> Iterator[Callable[[], None]]:
    """Gives a function to call now and then. It draws a bar on a terminal, and logs lines elsewhere."""
    terminal = sys.stderr.isatty()
    due = time.monotonic() + (_QUIET_SECONDS if terminal else _SECONDS_BETWEEN_LINES)
    draw: Callable[[float], None] | None = None

    def update() -> None:
        nonlocal due, draw
        if time.monotonic() < due or file.closed:
            return
        share = file.tell() / max(os.fstat(file.fileno()).st_size, 1)
        if terminal:
            draw = draw or stack.enter_context(_bar(name))
            draw(share)
        else:
            log.info("%s: %.0f%% read", name, 100 * share)
            due = time.monotonic() + _SECONDS_BETWEEN_LINES

    with ExitStack() as stack:
        yield update


@contextmanager
def _bar(name: str) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(f"Reading {PurePath(name).name}"), total=1)
        yield lambda share: bar.update(task, completed=share)
