"""`make soak`: an upgrade under load from the first release, and the way back.

It takes that release from the git history. Compiling its kernels keeps this out of `make test`.
"""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support.fleet import TOPIC_OF, Fleet, assert_same, by_meter, fleet_records, replayed
from support.kafka import wait_for

ROOT = Path(__file__).parents[2]
RELEASE = "135f996"
OFTEN = ("--snapshot-interval", "3s")


@pytest.fixture(scope="module")
def old():
    """The command that runs the release. It stays in build/, so that it is compiled only once."""
    folder = ROOT / "build" / f"release-{RELEASE}"
    if not folder.exists():
        archive = ["git", "archive", "--prefix=metercast/", RELEASE, "models", "stream"]
        tar = subprocess.run(archive, cwd=ROOT, check=True, capture_output=True).stdout
        folder.mkdir(parents=True)
        subprocess.run(["tar", "x"], cwd=folder, input=tar, check=True)
    start = f"import sys; sys.path.insert(0, {str(folder)!r}); from metercast.stream import _cli; "
    command = (sys.executable, "-c", start + f"assert {str(folder)!r} in _cli.__file__; _cli.main()")
    run(command, "replay", "-", input=b"\n".join(value for _, value in fleet_records()[:100]))
    return command


def run(command, *arguments, **options):
    return subprocess.run(
        [*command, *map(str, arguments)], check=True, stdout=subprocess.PIPE, **options
    ).stdout


def replayed_by(release, records):
    text = b"\n".join(value for _, value in records)
    return by_meter(
        run(release, "replay", "-", "--emit", ",".join(TOPIC_OF), input=text).decode().splitlines()
    )


def assert_nothing_lost(fleet, worker, never_upgraded):
    """Each reading has one forecast, from a meter that kept its past.

    The releases' models differ, most of all after an outage, so the last is held to the range of the two.
    """
    fleet.finish()
    fleet.catch_up(worker)
    expected = {
        key: lines for key, lines in replayed(fleet.records).items() if key[0] in ("forecast", "rejected")
    }
    published = fleet.published(expected)
    assert {key for key in published if key[0] == "rejected"} == {
        key for key in expected if key[0] == "rejected"
    }
    for key, lines in expected.items():
        got, wanted = ([json.loads(line) for line in each] for each in (published[key], lines))
        fields = ("origin", "actual", "status") if key[0] == "forecast" else ("reason", "payload")
        assert [[each[name] for name in fields] for each in got] == [
            [each[name] for name in fields] for each in wanted
        ], key
        if key[0] == "forecast":
            both = np.array([wanted[-1]["values"], json.loads(never_upgraded[key][-1])["values"]])
            nearest = np.clip(got[-1]["values"], both.min(axis=0), both.max(axis=0))
            assert got[-1]["values"] == pytest.approx(nearest.tolist(), rel=0.05)
    return published


def test_a_new_worker_takes_over_from_a_killed_old_one(old, apache_kafka, workers):
    fleet = Fleet(workers, fleet_records(9, 20))
    fleet.send(7000)
    first = fleet.start(program=old)
    fleet.catch_up(first)
    fleet.trickle()
    fleet.wait_for_progress(first)
    first.kill()
    assert all(each["replay_from"] < each["committed"] for each in fleet.checkpoints().values())
    second = fleet.start()
    assert_nothing_lost(fleet, second, replayed_by(old, fleet.records))
    assert second.metric("metercast_replayed_records_total") > 0


@pytest.mark.timeout(900)
def test_a_rolling_upgrade_and_the_way_back(old, apache_kafka, workers, tmp_path):
    fleet, backup = Fleet(workers, fleet_records(12, 40), partitions=4), tmp_path / "before"
    fleet.send(9000)
    olds = [fleet.start(*OFTEN, program=old) for _ in range(2)]
    fleet.catch_up(olds[0])
    fleet.trickle(50)
    wait_for(lambda: all(each["replay_from"] for each in fleet.checkpoints().values()), "snapshots")
    run(old, "state", "export", backup, *workers.flags)

    olds[0].kill()
    new = fleet.start(*OFTEN)
    wait_for(lambda: any(each["format"] == 3 for each in fleet.checkpoints().values()), "a mixed group")
    fleet.wait_for_progress(new)
    new.kill()  # which hands its partitions to the old worker
    assert olds[1].wait() == 2
    assert "from a newer metercast" in olds[1].log

    news = [fleet.start(*OFTEN) for _ in range(2)]
    wait_for(lambda: all(each["format"] == 3 for each in fleet.checkpoints().values()), "the upgrade")
    for worker in news:
        fleet.wait_for_progress(worker)
    assert [worker.stop(signal.SIGTERM) for worker in news] == [0, 0]

    fleet.wait_until_stopped()
    fleet.delete_topic("state")
    run(old, "state", "import", backup, *workers.flags, "--partitions", "4")
    assert fleet.sent < len(fleet.records), "the load ended too soon"
    never_upgraded = replayed_by(old, fleet.records)
    published = assert_nothing_lost(fleet, fleet.start(program=old), never_upgraded)
    last_days = (
        {key: lines[-96:] for key, lines in each.items() if key[0] == "forecast"}
        for each in (published, never_upgraded)
    )
    assert_same(*last_days)
