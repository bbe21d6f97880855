"""A worker's CPU against that of a release, for live readings and for history."""

import contextlib
from pathlib import Path

import fleet
from rig import RELEASE, Rig
from throughput import METERS, ROUNDS_A_TURN, UNHURRIED, Contestant

TURNS = 4  # of each kind
WARM_UP_ROUNDS = 100  # from then on, snapshots fall due at their steady rate


def release(bootstrap: str, folder: Path) -> None:
    """The two versions take turns at the same records, so that they share any noise."""
    for case in (fleet.FULL, fleet.COMPACT):
        with contextlib.ExitStack() as stack:
            first = list(fleet.records(METERS, range(WARM_UP_ROUNDS), case, history=True))
            versions = []
            for commit in (RELEASE, None):
                rig = Rig(bootstrap, folder, f"{case.profile}-{commit or 'now'}", case, commit, **UNHURRIED)
                stack.enter_context(rig).warm(METERS)
                versions.append(Contestant(rig, rig.worker(), first))
            for version in versions:
                version.settle()
            cpu = {history: [0.0, 0.0] for history in (False, True)}
            for turn in range(2 * TURNS):
                start, history = WARM_UP_ROUNDS + turn * ROUNDS_A_TURN, turn % 4 in (1, 2)
                records = list(fleet.records(METERS, range(start, start + ROUNDS_A_TURN), case, history))
                for number, version in enumerate(versions):
                    cpu[history][number] += version.take_turn(records) / len(records) / TURNS * 1e6
            snapshots = [f"{each.rig.metric('metercast_snapshots_total'):,.0f}" for each in versions]
        for history, (before, now) in cpu.items():
            print(f"  {case.profile:8}{'history' if history else 'live':8}{now:6.1f} µs of CPU", end=" ")
            print(f"a reading, and {before:5.1f} in {RELEASE}: {now / before:.2f}×")
        print(f"  {'':8}with {snapshots[1]} snapshots, and {snapshots[0]} in {RELEASE}", flush=True)
