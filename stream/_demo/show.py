"""Starts the demo's parts, and keeps the feed and the terminal in step."""

import contextlib
import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from metercast.stream._dashboard.board import Board, BoardOptions
from metercast.stream._dashboard.follower import following
from metercast.stream._dashboard.server import serving, url_of
from metercast.stream._demo import feed, fleet
from metercast.stream._demo.broker import embedded_broker
from metercast.stream._demo.process import child_process, last_lines
from metercast.stream._demo.terminal import Terminal
from metercast.stream._errors import UserError
from metercast.stream._kafka import send_records
from metercast.stream._settings.kafka import KafkaSettings
from metercast.stream._times import iso

log = logging.getLogger(__name__)

Address = tuple[str, int]

_SLOW_START_SECONDS = 6


def run_demo(page: Address, metrics: Address, duration: float | None) -> None:
    board = Board(BoardOptions(stale_after=20, playback=True, caption=fleet.CREDIT))
    with serving(board, *page) as url, embedded_broker() as bootstrap:
        settings = KafkaSettings(bootstrap_servers=bootstrap)
        with _worker(bootstrap, metrics) as check_worker, following(board, settings):
            log.info(fleet.CREDIT)
            log.info("  page     %s\n  metrics  %smetrics\n  broker   %s", url, url_of(*metrics), bootstrap)
            log.info("Learning eight weeks of history. Ctrl-C stops everything.")
            send_records(settings, feed.warm_up())
            _wait_until_warm(board, check_worker)
            log.info("Each second is now a quarter of an hour. %s is about to lose load.", fleet.FAULTY)
            with Terminal(board, url) as terminal:
                send_records(settings, _live(terminal, check_worker, duration))
    log.info("The demo has ended.")


def _live(
    terminal: Terminal, check_worker: Callable[[], None], duration: float | None
) -> Iterator[feed.Record]:
    for instant in feed.paced(range(fleet.LIVE, fleet.NATIONAL_END, fleet.STEP), duration):
        check_worker()
        terminal.show()
        yield from feed.records_at(instant)


def _wait_until_warm(board: Board, check_worker: Callable[[], None]) -> None:
    started, has_explained = time.monotonic(), False
    last = iso(fleet.LIVE - 2 * fleet.STEP)
    while sum(meter["origin"] >= last for meter in board.meters("", 100)["meters"]) < len(fleet.METERS):
        check_worker()
        if not has_explained and time.monotonic() - started > _SLOW_START_SECONDS:
            log.info("Still at it. The first run compiles the models, which can take a minute.")
            has_explained = True
        time.sleep(0.2)


@contextlib.contextmanager
def _worker(bootstrap: str, metrics: Address) -> Iterator[Callable[[], None]]:
    """Run `metercast run`, and give a function that raises once it has stopped."""
    command = [sys.executable, "-c", "from metercast.stream._cli import main; main()", "run"]
    command += ["--config", str(Path(__file__).with_name("settings.toml")), "--bootstrap-servers", bootstrap]
    command += ["--metrics-address", f"{metrics[0]}:{metrics[1]}"]
    # The user's own settings are for their own cluster.
    environment = {
        name: value for name, value in os.environ.items() if not name.upper().startswith("METERCAST_")
    }
    with tempfile.TemporaryDirectory(prefix="metercast-demo-") as folder:
        output = Path(folder, "worker.log")
        with child_process(command, output, environment) as process:

            def check() -> None:
                if process.poll() is not None:
                    raise UserError(f"the demo's worker has stopped:\n{last_lines(output)}")

            yield check
