"""One bar over many passes. Unlike a replay's, it shows even when the results go to the same terminal."""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress

Step = TypeVar("Step")
_STEPS_A_REDRAW = 500


class Bar:
    def __init__(self, progress: Progress, description: str, total: int) -> None:
        self._progress = progress
        self._task = progress.add_task(description, total=total)

    def advance(self, steps: int, description: str | None = None) -> None:
        self._progress.update(self._task, advance=steps, description=description)

    def over(self, steps: Iterable[Step]) -> Iterator[Step]:
        count = 0
        for count, step in enumerate(steps, 1):
            yield step
            if count % _STEPS_A_REDRAW == 0:
                self.advance(_STEPS_A_REDRAW)
        self.advance(count % _STEPS_A_REDRAW)


@contextlib.contextmanager
def progress_bar(description: str, total: int) -> Iterator[Bar]:
    progress = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    with progress if sys.stderr and sys.stderr.isatty() else contextlib.nullcontext():
        yield Bar(progress, description, total)
