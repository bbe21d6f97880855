"""One contestant's topics and processes on the broker."""

import contextlib
import functools
import os
import re
import signal
import subprocess
import sys
import time
import urllib.request
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import fleet
import tomli_w
from kafka import KafkaAdminClient, OffsetSpec, TopicPartition
from kafka.errors import KafkaError

from local_kafka import end_with_this_process
from metercast.stream._engine.snapshots.archive import write_archive
from metercast.stream._kafka import send_records
from metercast.stream._kafka.records import key_hash
from metercast.stream._kafka.topics import Catalogue
from metercast.stream._kafka.transactions import Transactions
from metercast.stream._settings import Settings
from support import ROOT, released_source

METERCAST = str(Path(sys.executable).with_name("metercast"))
PATIENCE = 900  # seconds
RELEASE = "d666eee"  # 0.2.0
# To follow a release's own `fleet.py`
_WRITE_ARCHIVE = """
from metercast.stream._engine.snapshots.archive import write_archive
write_archive({!r}, snapshots({!r}, {}))
"""


class Rig(contextlib.ExitStack):
    """`settings` are the workers', beside those of the case. With a `release`, they run that commit."""

    def __init__(
        self,
        bootstrap: str,
        folder: Path,
        name: str,
        case: fleet.Case = fleet.FULL,
        release: str | None = None,
        **settings: object,
    ) -> None:
        super().__init__()
        self.name, self.case, self.folder = name, case, folder
        self._release = release
        self._env = os.environ | ({"PYTHONPATH": str(released_source(release))} if release else {})
        given = {"bootstrap_servers": bootstrap, "topic_prefix": name, "metrics_address": "127.0.0.1:0"}
        given |= case.settings | settings
        self.settings, self._file = Settings(**given), folder / f"{name}.toml"
        self._file.write_text(tomli_w.dumps(given))
        self.sent = self._markers = 0
        self._admin = self.enter_context(KafkaAdminClient(bootstrap_servers=bootstrap))
        self._processes: list[subprocess.Popen[bytes]] = []
        Catalogue(self._admin, self.settings).ensure(["readings", "forecasts", "state"])
        self.wait(self._coordinator_answers)

    def warm(self, meters: int, snapshot: bytes | None = None) -> None:
        archive = self.folder / "state"
        if self._release:
            show = ["git", "show", f"{self._release}:benchmarks/speed/fleet.py"]
            script = subprocess.check_output(show, cwd=ROOT, text=True)
            script += _WRITE_ARCHIVE.format(str(archive), self.case, meters)
            subprocess.run([sys.executable, "-"], input=script, text=True, env=self._env, check=True)
        else:
            write_archive(archive, fleet.snapshots(self.case, meters, snapshot))
        command = [METERCAST, "state", "import", archive, "--config", self._file]
        subprocess.run(command, env=self._env, check=True)
        archive.unlink()

    def send(self, records: Iterable[tuple[bytes, bytes]]) -> None:
        self.sent += send_records(self.settings, records)

    def send_at_once(self, records: Iterable[tuple[bytes, bytes]]) -> None:
        """In one transaction, so that no contestant starts while the sender has a core."""
        writes = defaultdict(list)
        for key, value in records:
            number = key_hash(key) % self.settings.partitions
            writes[TopicPartition(self.settings.topic("readings"), number)].append((key, value))
        self._transactions.commit(writes, {})
        # The last marker on each partition need not be passed, but those before it count as offsets.
        self.sent += sum(map(len, writes.values())) + self._markers
        self._markers = len(writes)

    def start(self, *command: str | Path) -> "subprocess.Popen[bytes]":
        with self._log().open("ab") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, env=self._env)
        self.enter_context(end_with_this_process(process))
        self._processes.append(process)
        return process

    def worker(self) -> "subprocess.Popen[bytes]":
        return self.start(METERCAST, "run", "--config", self._file)

    def kill(self, process: "subprocess.Popen[bytes]") -> None:
        self._processes.remove(process)
        process.kill()

    @contextlib.contextmanager
    def paused(self, process: "subprocess.Popen[bytes]") -> Iterator[None]:
        process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            process.send_signal(signal.SIGCONT)

    def create_topic(self, name: str) -> None:
        self._admin.create_topics({name: {"num_partitions": self.settings.partitions}})

    def committed(self) -> int:
        offsets = self._admin.list_group_offsets(self.name)[self.name]
        return sum(max(each.offset, 0) for each in offsets.values())

    def wait_for_restore(self) -> None:
        self.wait(lambda: self.log().count("meters restored") >= self.settings.partitions)

    def written(self, role: str) -> int:
        """The topic's records and transaction markers."""
        topic, numbers = self.settings.topic(role), range(self.settings.partitions)
        ends = self._admin.list_partition_offsets(
            {TopicPartition(topic, n): OffsetSpec.LATEST for n in numbers}
        )
        return sum(end.offset for end in ends.values())

    def metric(self, name: str) -> float:
        """Summed over its labels, on the worker that started last."""
        address = re.findall(r"http://\S+/metrics", self.log())[-1]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as response:
            return sum(map(float, re.findall(rf"\n{name}(?:{{.*}})? (\S+)", response.read().decode())))

    def wait_for_forecasts(self, count: int) -> None:
        """Markers count as written too, so the worker has the last word; asking it costs CPU."""
        self.wait(
            lambda: (
                self.written("forecasts") >= count and self.metric("metercast_latency_seconds_count") >= count
            )
        )

    def catch_up(self) -> None:
        self.wait(lambda: self.committed() >= self.sent)

    def wait(self, condition: Callable[[], object]) -> None:
        for _ in self.ticks():
            if condition():
                return

    def ticks(self) -> Iterator[None]:
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline and all(each.poll() is None for each in self._processes):
            yield
            time.sleep(0.05)
        sys.exit(f"{self.name} has stopped or stalled:\n{self.log()[-3000:]}")

    def log(self) -> str:
        return self._log().read_text()

    @functools.cached_property
    def _transactions(self) -> Transactions:
        return self.enter_context(contextlib.closing(Transactions(self.settings)))

    def _coordinator_answers(self) -> bool:
        try:
            self.committed()
        except KafkaError:  # a new broker has yet to make its offsets topic
            return False
        return True

    def _log(self) -> Path:
        return self.folder / f"{self.name}.log"


def cpu_seconds(process: "subprocess.Popen[bytes]") -> float:
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def peak_bytes(process: "subprocess.Popen[bytes]") -> int:
    return 1024 * int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0])
