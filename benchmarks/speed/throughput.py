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


class Contestant:
    def __init__(self, rig: Rig, process: "subprocess.Popen[bytes]") -> None:
        self.rig, self.process = rig, process
        self.rounds = 0
        self.cpu = self.seconds = 0.0

    def work(self, rounds: int) -> tuple[float, float]:
        """The CPU time and the wall time from a backlog's appearing to its last commit."""
        self.rig.send_at_once(fleet.records(METERS, range(self.rounds, self.rounds + rounds)))
        self.rounds += rounds
        cpu, began = cpu_seconds(self.process), time.monotonic()
        self.rig.catch_up()
        return cpu_seconds(self.process) - cpu, time.monotonic() - began

    def take_turn(self) -> None:
        cpu, seconds = self.work(ROUNDS_A_TURN)
        self.cpu += cpu
        self.seconds += seconds


def throughput(bootstrap: str, folder: Path) -> None:
    """The contestants take turns, so that they share any noise."""
    with contextlib.ExitStack() as stack:
        field = {}
        for name in ("full", "compact", "floor", "peer", "peer-no-state"):
            rig = stack.enter_context(
                Rig(bootstrap, folder, name, "compact" if name == "compact" else "full")
            )
            field[name] = _warmed_up(rig, bootstrap)
        before = {name: _snapshots(field[name].rig) for name in ("full", "compact")}
        for _ in range(TURNS):
            for contestant in field.values():
                contestant.take_turn()
        readings = TURNS * ROUNDS_A_TURN * METERS
        for name, each in field.items():
            cost, rate = each.cpu / readings * 1e6, readings / each.seconds
            print(f"  {name:14}{cost:7.1f} µs of CPU a reading {rate:8,.0f} readings a second")
        for name, stored in before.items():
            ours = field[name]
            print(f"  {name}, with {_snapshots(ours.rig) - stored:,} snapshots:", end=" ")
            for peer in ("peer", "peer-no-state"):
                print(f"{field[peer].seconds / ours.seconds:.2f}× as fast as {peer},", end=" ")
            print(f"{ours.cpu / field['floor'].cpu:.2f}× the floor's CPU")


def _warmed_up(rig: Rig, bootstrap: str) -> Contestant:
    if rig.name in ("full", "compact"):
        rig.warm(METERS)
        process, rounds = rig.worker(), TURNS * ROUNDS_A_TURN  # until its first snapshots are due
    elif rig.name == "floor":
        size = str(_forecast_bytes(rig))
        process, rounds = rig.start(sys.executable, HERE / "floor.py", bootstrap, rig.name, size), 20
    else:
        process, rounds = rig.start(PEER_PYTHON, HERE / "peer.py", bootstrap, rig.name), 20
    contestant = Contestant(rig, process)
    for done in range(0, rounds, ROUNDS_A_TURN):
        contestant.work(min(ROUNDS_A_TURN, rounds - done))
    return contestant


def _snapshots(rig: Rig) -> int:
    [address] = re.findall(r"http://\S+/metrics", rig.log())
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as response:
        [count] = re.findall(rb"\nmetercast_snapshots_total (\S+)", response.read())
    return int(float(count))


def _forecast_bytes(rig: Rig) -> int:
    with open_consumer(rig.settings, auto_offset_reset="earliest", consumer_timeout_ms=30_000) as consumer:
        consumer.assign([TopicPartition("full.forecasts", 0)])
        return len(next(consumer).value)
