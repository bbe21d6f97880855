"""Explains the wait the first time that kernels are compiled."""

import functools
import logging

from numba.core import event

log = logging.getLogger(__name__)


class _Notice(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, _event: object) -> None:
        if not self.said:
            self.said = True
            log.info(
                "Compiling the models for this machine. It takes up to a minute, and is done once "
                "if the cache folder can be written."
            )

    def on_end(self, _event: object) -> None:
        pass


@functools.cache
def say_when_compiling() -> None:
    event.register("numba:compile", _Notice())
