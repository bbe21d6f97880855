"""metercast, the peer and the floor, each working off backlogs on Apache Kafka."""

import contextlib
import re
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import fleet
from kafka import TopicPartition
from rig import Rig, cpu_seconds

from metercast.stream._kafka import open_consumer

HERE = Path(__file__).parent
PEER_PYTHON = HERE.parents[1] / "build/peer/bin/python"
METERS = 1000
TURNS = 8
ROUNDS_A_TURN = 50  # over all the turns, 400: a meter's span from one snapshot to the next
# metercast's warm-up spreads its meters' snapshots out, since few can be stored in one turn.
WARM_UP_ROUNDS = {"full": 700, "compact": 700, "floor": 20, "peer": 20, "peer-no-state": 20}
OURS = ("full", "compact")


class Contestant:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._rounds = rig, WARM_UP_ROUNDS[rig.name]
        self.cpu = self.seconds = 0.0
        self.snapshots = 0
        if rig.name in OURS:
            rig.warm(METERS)
        rig.send(fleet.records(METERS, range(self._rounds)))
        self._process = _start(rig)
        rig.catch_up()

    def take_turn(self) -> None:
        """Timed from a backlog's appearing to its last commit."""
        rig, stored = self._rig, _snapshots(self._rig)
        rig.send_at_once(fleet.records(METERS, range(self._rounds, self._rounds + ROUNDS_A_TURN)))
        self._rounds += ROUNDS_A_TURN
        cpu, began = cpu_seconds(self._process), time.monotonic()
        rig.catch_up()
        self.cpu += cpu_seconds(self._process) - cpu
        self.seconds += time.monotonic() - began
        self.snapshots += _snapshots(rig) - stored


def throughput(bootstrap: str, folder: Path) -> None:
    """The contestants take turns, so that they share any noise."""
    with contextlib.ExitStack() as stack:
        field = {}
        for name in WARM_UP_ROUNDS:
            rig = Rig(bootstrap, folder, name, "compact" if name == "compact" else "full")
            field[name] = Contestant(stack.enter_context(rig))
        for _ in range(TURNS):
            for contestant in field.values():
                contestant.take_turn()
    readings = TURNS * ROUNDS_A_TURN * METERS
    for name, each in field.items():
        cost, rate = each.cpu / readings * 1e6, readings / each.seconds
        print(f"  {name:14}{cost:7.1f} µs of CPU a reading {rate:8,.0f} readings a second")
    for name in OURS:
        ours = field[name]
        print(f"  {name}, with {ours.snapshots:,} snapshots:", end=" ")
        for peer in ("peer", "peer-no-state"):
            print(f"{field[peer].seconds / ours.seconds:.2f}× as fast as {peer},", end=" ")
        print(f"{ours.cpu / field['floor'].cpu:.2f}× the floor's CPU")


def _start(rig: Rig) -> "subprocess.Popen[bytes]":
    place = rig.settings.bootstrap_servers, rig.name
    if rig.name == "floor":
        return rig.start(sys.executable, HERE / "floor.py", *place, str(_forecast_bytes(rig)))
    return rig.worker() if rig.name in OURS else rig.start(PEER_PYTHON, HERE / "peer.py", *place)


def _snapshots(rig: Rig) -> int:
    if rig.name not in OURS:
        return 0
    [address] = re.findall(r"http://\S+/metrics", rig.log())
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as response:
        [count] = re.findall(rb"\nmetercast_snapshots_total (\S+)", response.read())
    return int(float(count))


def _forecast_bytes(rig: Rig) -> int:
    with open_consumer(rig.settings, auto_offset_reset="earliest", consumer_timeout_ms=30_000) as consumer:
        consumer.assign([TopicPartition("full.forecasts", 0)])
        return len(next(consumer).value)
