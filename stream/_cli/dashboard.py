"""`metercast dashboard`."""

import contextlib
import logging
import signal
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from metercast.stream._cli.flags import with_settings
from metercast.stream._cli.kafka_flags import KAFKA_FLAGS
from metercast.stream._errors import UserError

if TYPE_CHECKING:
    from metercast.stream._settings import Settings

log = logging.getLogger(__name__)

PAGE_ADDRESS = "127.0.0.1:8464"


@with_settings(KAFKA_FLAGS)
def dashboard(
    settings: "Settings",
    address: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve the page. It has no login.")
    ] = PAGE_ADDRESS,
    stale_after: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="The age at which a meter is stale. Default: three intervals."),
    ] = None,
    playback: Annotated[
        bool,
        typer.Option("--playback", help="Readings are from the past: take age from a forecast's arrival."),
    ] = False,
    caption: Annotated[str, typer.Option(metavar="TEXT", help="A line for the top of the page.")] = "",
    keep_meters: Annotated[
        int, typer.Option(min=1, metavar="COUNT", help="Past this, drop the meter silent for longest.")
    ] = 100_000,
    backfill: Annotated[
        int, typer.Option(min=0, metavar="COUNT", help="How many earlier forecasts to read at the start.")
    ] = 2_000_000,
) -> None:
    """Serve a read-only live page of every worker's forecasts and alerts."""
    from metercast.stream._dashboard.board import Board, BoardOptions
    from metercast.stream._dashboard.follower import following
    from metercast.stream._dashboard.server import serving

    stale_seconds = None if stale_after is None else read_seconds("--stale-after", stale_after)
    board = Board(BoardOptions(keep_meters, backfill, stale_seconds, playback, caption))
    with (
        until_interrupted(),
        serving(board, *read_address("--address", address)) as url,
        following(board, settings) as follower,
    ):
        log.info("the page is at %s", url)
        follower.join()
        raise SystemExit(1)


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
    from pydantic import TypeAdapter

    from metercast.stream._settings.fields import Duration

    with contextlib.suppress(ValueError):
        if (seconds := TypeAdapter(Duration).validate_python(text).total_seconds()) > 0:
            return float(seconds)
    raise UserError(f"{flag}: {text!r} is not a positive duration; write one like 90s, 45m or 26h")
