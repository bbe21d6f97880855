"""Starts the demo's parts, and keeps the feed and the terminal in step."""

import contextlib
import logging
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from metercast.stream._common.times import iso
from metercast.stream._demo import feed, fleet
from metercast.stream._demo.broker import embedded_broker
from metercast.stream._demo.process import child_process, last_lines
from metercast.stream._demo.terminal import Terminal
from metercast.stream._errors import UserError
from metercast.stream._kafka import send_records
from metercast.stream._kafka.records import Record
from metercast.stream._settings.kafka import KafkaSettings
from metercast.stream._web.dashboard.board import Board, BoardOptions
from metercast.stream._web.dashboard.follower import following
from metercast.stream._web.dashboard.routes import serving
from metercast.stream._web.server import url_of

log = logging.getLogger(__name__)

Address = tuple[str, int]


class _Worker(NamedTuple):
    process: subprocess.Popen[bytes]
    output: Path

    def check(self) -> None:
        if self.process.poll() is not None:
            raise UserError(f"the demo's worker has stopped:\n{last_lines(self.output)}")


def run_demo(page: Address, metrics: Address, duration: float | None) -> None:
    board = Board(BoardOptions(stale_after=20, playback=True, caption=fleet.CREDIT))
    with serving(board, *page) as url, embedded_broker() as bootstrap:
        settings = KafkaSettings(bootstrap_servers=bootstrap)
        with _run_worker(bootstrap, metrics) as worker, following(board, settings):
            log.info(fleet.CREDIT)
            log.info("  page     %s\n  metrics  %smetrics\n  broker   %s", url, url_of(*metrics), bootstrap)
            log.info("Learning eight weeks of history. Ctrl-C stops everything.")
            send_records(settings, feed.warm_up())
            _wait_until_warm(board, worker)
            log.info("Each second is now a quarter of an hour. %s is about to lose load.", fleet.FAULTY)
            with Terminal(board, url) as terminal:
                send_records(settings, _live(terminal, worker, duration))
    log.info("The demo has ended.")


def _live(terminal: Terminal, worker: _Worker, duration: float | None) -> Iterator[Record]:
    for instant in feed.paced(range(fleet.LIVE, fleet.NATIONAL_END, fleet.STEP), duration):
        worker.check()
        terminal.show()
        yield from feed.records_at(instant)


def _wait_until_warm(board: Board, worker: _Worker) -> None:
    """Until every meter, and every total, has a forecast from the last readings."""
    last, notice = iso(fleet.LIVE - 2 * fleet.STEP), None
    wanted = len(fleet.METERS) + len(fleet.TOTALS)
    while sum(meter["origin"] >= last for meter in board.meters("", 100)["meters"]) < wanted:
        worker.check()
        if not notice and (notice := re.search("Compiling .*", worker.output.read_text(errors="replace"))):
            log.info(notice[0])
        time.sleep(0.2)


@contextlib.contextmanager
def _run_worker(bootstrap: str, metrics: Address) -> Iterator[_Worker]:
    command = [sys.executable, "-P", "-c", "from metercast.stream._cli import main; main()", "run"]
    command += ["--config", str(Path(__file__).with_name("settings.toml")), "--bootstrap-servers", bootstrap]
    command += ["--metrics-address", f"{metrics[0]}:{metrics[1]}"]
    # The user's own settings are for their own cluster.
    environment = {
        key: value for key, value in os.environ.items() if not key.upper().startswith("METERCAST_")
    }
    with tempfile.TemporaryDirectory(prefix="metercast-demo-") as folder:
        output = Path(folder, "worker.log")
        with child_process(command, output, environment) as process:
            try:
                yield _Worker(process, output)
            finally:
                process.kill()  # its last snapshots would go to a broker that is about to be deleted
