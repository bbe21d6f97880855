"""metercast, the peer and the floor, each working off backlogs on Apache Kafka."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path

import fleet
from kafka import TopicPartition
from rig import Rig, cpu_seconds

from metercast.stream._kafka import open_consumer

HERE = Path(__file__).parent
PEER_PYTHON = HERE.parents[1] / "build/peer/bin/python"
METERS = 1000
TURNS = 8
ROUNDS_A_TURN = 50  # over all the turns, 400: twice a meter's span from one snapshot to the next
WARM_UP_ROUNDS = 20
OURS = {"full": fleet.FULL, "weather": fleet.WEATHER, "compact": fleet.COMPACT}
OTHERS = ("floor", "peer", "peer-no-state")
QUIET_SECONDS = 0.5  # with no write for this long, no snapshot is due
# So long an interval that only records make a snapshot due, and none falls between turns.
UNHURRIED = {"snapshot_interval": "6d"}


class Contestant:
    """A process that has been started, and the records that it warms up on."""

    def __init__(
        self, rig: Rig, process: "subprocess.Popen[bytes]", first: list[fleet.Record], stores: bool = True
    ) -> None:
        self.rig, self._process, self._stores = rig, process, stores
        self.cpu = self.seconds = 0.0
        rig.send(first)

    def take_turn(self, records: list[fleet.Record]) -> float:
        """Timed from a backlog's appearing until it has settled. Returns the CPU time."""
        self.rig.send_at_once(records)
        cpu, began = cpu_seconds(self._process), time.monotonic()
        cpu_then, ended = self.settle()
        self.cpu += cpu_then - cpu
        self.seconds += ended - began
        return cpu_then - cpu

    def settle(self) -> tuple[float, float]:
        """The CPU time and the clock once all is committed, with every snapshot that it made due."""
        rig = self.rig
        rig.catch_up()
        ended, cpu, written = time.monotonic(), cpu_seconds(self._process), rig.written("state")
        while self._stores and time.monotonic() < ended + QUIET_SECONDS:
            time.sleep(0.05)
            if written != (written := rig.written("state")):
                ended, cpu = time.monotonic(), cpu_seconds(self._process)
        return cpu, ended


def throughput(bootstrap: str, folder: Path) -> None:
    """The contestants take turns, so that they share any noise."""
    with contextlib.ExitStack() as stack:
        field, records = {}, _records(range(WARM_UP_ROUNDS))
        for name in (*OURS, *OTHERS):
            rig = stack.enter_context(Rig(bootstrap, folder, name, OURS.get(name, fleet.FULL), **UNHURRIED))
            if name in OURS:
                rig.warm(METERS)
            field[name] = Contestant(rig, _start(rig), records[rig.case.weather], stores=name in OURS)
            rig.catch_up()
        for start in range(WARM_UP_ROUNDS, WARM_UP_ROUNDS + TURNS * ROUNDS_A_TURN, ROUNDS_A_TURN):
            records = _records(range(start, start + ROUNDS_A_TURN))
            for contestant in field.values():
                contestant.take_turn(records[contestant.rig.case.weather])
        snapshots = {name: field[name].rig.metric("metercast_snapshots_total") for name in OURS}
    readings = TURNS * ROUNDS_A_TURN * METERS
    for name, each in field.items():
        cost, rate = each.cpu / readings * 1e6, readings / each.seconds
        print(f"  {name:14}{cost:7.1f} µs of CPU a reading {rate:8,.0f} readings a second")
    for name in OURS:
        ours = field[name]
        print(f"  {name}, with {snapshots[name]:,.0f} snapshots:", end=" ")
        for peer in ("peer", "peer-no-state"):
            print(f"{field[peer].seconds / ours.seconds:.2f}× as fast as {peer},", end=" ")
        print(f"{ours.cpu / field['floor'].cpu:.2f}× the floor's CPU")


def _records(rounds: range) -> dict[bool, list[fleet.Record]]:
    """Without weather and with it."""
    return {case.weather: list(fleet.records(METERS, rounds, case)) for case in (fleet.FULL, fleet.WEATHER)}


def _start(rig: Rig) -> "subprocess.Popen[bytes]":
    place = rig.settings.bootstrap_servers, rig.name
    if rig.name == "floor":
        return rig.start(sys.executable, HERE / "floor.py", *place, str(_forecast_bytes(rig)))
    return rig.worker() if rig.name in OURS else rig.start(PEER_PYTHON, HERE / "peer.py", *place)


def _forecast_bytes(rig: Rig) -> int:
    with open_consumer(rig.settings, auto_offset_reset="earliest", consumer_timeout_ms=30_000) as consumer:
        consumer.assign([TopicPartition("full.forecasts", 0)])
        return len(next(consumer).value)
