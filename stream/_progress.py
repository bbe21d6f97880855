"""A progress bar on a terminal, and nothing elsewhere."""

import sys
from collections.abc import Iterable
from typing import TypeVar

Step = TypeVar("Step")


def track(steps: Iterable[Step], total: int, description: str) -> Iterable[Step]:
    if not sys.stderr.isatty() or sys.stdout.isatty():  # data on the same terminal is progress enough
        return steps
    from rich.console import Console
    from rich.progress import Progress

    def tracked() -> Iterable[Step]:
        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
            yield from progress.track(steps, total, description=description)

    return tracked()
