"""`make soak`: an upgrade under load from the first release, the way back, and totals from the second.

It takes those releases from the git history. Compiling their kernels keeps this out of `make test`.
"""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from support import released_source
from support.fleet import (
    STEADY,
    TOPIC_OF,
    Fleet,
    assert_same,
    by_meter,
    fleet_records,
    owned,
    replayed,
    wait_until_shared,
)
from support.kafka import read_messages, wait_for
from support.summed_fleet import SummedFleet, feeders, hour_of, one_on_each_partition

MEMBERS, DEAD = [*feeders(1, 2, 3, 4, 5), "plant-6"], "feeder-2"
ALIVE = [meter for meter in MEMBERS if meter != DEAD]
OFTEN = ("--snapshot-interval", "3s")


@pytest.fixture(scope="module")
def old():
    return release("135f996")


@pytest.fixture(scope="module")
def with_totals():
    return release("d666eee")


def release(commit):
    """The command that runs the release."""
    folder = released_source(commit)
    start = f"import sys; sys.path.insert(0, {str(folder)!r}); from metercast.stream import _cli; "
    command = (sys.executable, "-c", start + f"assert {str(folder)!r} in _cli.__file__; _cli.main()")
    run(command, "replay", "-", input=b"\n".join(value for _, value in fleet_records()[:100]))
    return command


def run(command, *arguments, **options):
    return subprocess.run(
        [*command, *map(str, arguments)], check=True, stdout=subprocess.PIPE, **options
    ).stdout


def replayed_by(program, records):
    text = b"\n".join(value for _, value in records)
    return by_meter(
        run(program, "replay", "-", "--emit", ",".join(TOPIC_OF), input=text).decode().splitlines()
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


def nested(fleet, areas):
    """Each area is all the feeders, and `region` is the first of them and the plant."""
    totals = {area: {"meters": ["feeder-*"]} for area in areas} | {
        "region": {"meters": [areas[0], "plant-6"]}
    }
    return fleet.config(totals=totals), list(totals)


def assert_totals_true(fleet, totals, hours):
    for total in totals:
        members = (MEMBERS, 2) if total == "region" else (MEMBERS[:-1], 5)
        fleet.assert_true(fleet.forecasts(total, hours), hours, *members)
    assert read_messages(fleet.workers.bootstrap, fleet.topic("rejected")) == []


@pytest.mark.parametrize("stored", [False, True], ids=["no snapshot", "a snapshot"])
def test_totals_go_on_from_a_killed_old_worker(with_totals, apache_kafka, workers, tmp_path, stored):
    fleet = SummedFleet(workers, tmp_path)
    flags, totals = nested(fleet, ["north"])
    fleet.report(MEMBERS, range(48))
    first = fleet.start(*flags, program=with_totals)
    fleet.reach(first, 47, *totals)
    if stored:
        assert first.stop() == 0
        first = fleet.start(*flags, program=with_totals)
    fleet.report(ALIVE, range(48, 54))
    fleet.reach(first, 52, *totals)
    fleet.report(ALIVE[:2], [54])
    fleet.catch_up(first)
    first.kill()
    keys = {key for _, key in fleet.stored()}
    assert [f"snapshot/0/{total}".encode() in keys for total in totals] == [stored] * 2

    fleet.report(ALIVE[2:], [54])
    fleet.report(ALIVE, range(55, 60))
    second = fleet.start(*flags)
    fleet.reach(second, 58, *totals)
    fleet.report(MEMBERS, range(60, 66))
    fleet.reach(second, 65, *totals)
    assert_totals_true(fleet, totals, range(1, 66))
    assert [fleet.alerts(total) for total in totals] == [[], []]


def has_recounted(fleet):
    sent = read_messages(fleet.workers.bootstrap, fleet.topic("readings"))
    return any(each.get("type") == "total_part" and each.get("recount") for each in sent)


@pytest.mark.parametrize("hours", [12, 9 * 24])
def test_totals_pause_in_a_mixed_group_and_catch_up(with_totals, apache_kafka, workers, tmp_path, hours):
    """There is an area on each partition, so both releases have one."""
    fleet, areas, end = SummedFleet(workers, tmp_path), one_on_each_partition(), 54 + hours
    flags, totals = nested(fleet, areas)
    fleet.report(MEMBERS, range(48))
    fleet.report(ALIVE, range(48, 54))
    first = fleet.start(*flags, program=with_totals, env=STEADY)
    fleet.reach(first, 52, *totals)
    second = fleet.start(*flags, env=STEADY)
    wait_until_shared(first, second)
    second.wait_for(lambda: has_recounted(fleet), "the new worker's answer to a recount")
    fleet.report(ALIVE, range(54, 60))
    fleet.report(MEMBERS, range(60, end))
    fleet.reach(second, end - 1, *MEMBERS)
    on_new = [areas[int(number)] for number in owned(second)]
    second.wait_for(lambda: all(map(fleet.alerts, on_new)), "the alerts")
    for area in areas:
        details = [alert["detail"] for alert in fleet.messages("alerts", area)]
        assert ["an earlier release" in detail for detail in details] == [True] * (area in on_new)
    # Hour 53 was reported before the split, and lacks only the dead member's estimate.
    assert {hour_of(fleet.messages("forecasts", total)[-1]) for total in totals} <= {52, 53}

    assert first.stop() == 0
    fleet.reach(second, end - 1, *totals)
    # An old worker has passed over the new one's parts, and the members remember only a week.
    assert_totals_true(fleet, on_new, range(1, end))
    on_old = [total for total in totals if total not in on_new]
    assert_totals_true(fleet, on_old, [hour for hour in range(1, end) if not 54 <= hour < end - 7 * 24])
    for area in areas:
        assert fleet.alerts(area) == [("silent", "firing"), ("silent", "resolved")] * (area in on_new)


@pytest.mark.parametrize("then", ["the old release ran on", "partitions were added"])
def test_totals_go_on_from_an_old_backup(with_totals, apache_kafka, workers, tmp_path, then):
    def run_old(hour):
        fleet.reach(worker := fleet.start(*flags, program=with_totals, env=STEADY), hour, *totals)
        fleet.catch_up(worker)
        assert worker.stop() == 0

    fleet, backup = SummedFleet(workers, tmp_path), tmp_path / "backup"
    flags, totals = nested(fleet, ["north"])
    fleet.report(MEMBERS, range(48))
    fleet.report(MEMBERS[:3], [48])
    run_old(47)
    run(with_totals, "state", "export", backup, *workers.flags)
    if then == "partitions were added":
        fleet.add_partitions(5)
    fleet.report(MEMBERS[3:], [48])
    fleet.report(MEMBERS, range(49, 54))
    if then == "the old release ran on":
        run_old(53)
    fleet.delete_topic("state")
    fleet.state("import", backup)
    fleet.report(MEMBERS, range(54, 60))
    fleet.reach(fleet.start(*flags, env=STEADY), 59, *totals)
    assert_totals_true(fleet, totals, range(1, 60))
