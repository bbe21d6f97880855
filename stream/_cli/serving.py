"""What the commands that serve the page share: reading their flags, and stopping on a signal."""

import contextlib
import signal
from collections.abc import Iterator

from metercast.stream._errors import UserError

PAGE_ADDRESS = "127.0.0.1:8464"


@contextlib.contextmanager
def until_interrupted() -> Iterator[None]:
    """Ctrl-C and SIGTERM both leave the block, cleaning up as they go, and are no error."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        yield


def read_address(flag: str, text: str) -> tuple[str, int]:
    from metercast.stream._settings.kafka import split_address

    try:
        return split_address(text)
    except ValueError as error:
        raise UserError(f"{flag}: {error}; write it like {PAGE_ADDRESS}") from None


def read_seconds(flag: str, text: str) -> float:
    from metercast.stream._settings.fields import seconds_in

    if (seconds := seconds_in(text)) > 0:
        return seconds
    raise UserError(f"{flag}: {text!r} is not a positive duration; write one like 90s, 45m or 26h")
