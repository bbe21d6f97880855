"""The embedded broker: noida-db, which speaks Kafka's protocol. It is not durable."""

import contextlib
import importlib.util
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from metercast.stream._demo.process import child_process, free_port, last_lines
from metercast.stream._errors import UserError

_HOST = "127.0.0.1"
_LAUNCHER = "from noida_db.cli import main; main()"
_START_SECONDS = 60


@contextlib.contextmanager
def embedded_broker() -> Iterator[str]:
    """Run an empty broker on a free loopback port, and give its bootstrap address."""
    if importlib.util.find_spec("noida_db") is None:
        raise UserError(
            "the embedded broker is not installed; "
            'run `make demo`, or `pip install ".[demo]"`, in a clone of metercast'
        )
    port = free_port(_HOST)
    with tempfile.TemporaryDirectory(prefix="metercast-broker-") as folder:
        log = Path(folder, "broker.log")
        command = [sys.executable, "-P", "-c", _LAUNCHER, "start", "--only", "kafka"]
        command += ["--host", _HOST, "--kafka-port", str(port), "--data-dir", str(Path(folder, "data"))]
        with child_process(command, log) as process:
            deadline = time.monotonic() + _START_SECONDS
            while not _is_listening(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise UserError(f"the embedded broker did not start:\n{last_lines(log)}")
                time.sleep(0.05)
            yield f"{_HOST}:{port}"


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
