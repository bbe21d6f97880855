"""A backup is imported after the state topic has been lost."""

import json
import logging
import signal

import pytest

from metercast.stream._engine.snapshots.archive import read_archive, write_archive
from metercast.stream._engine.snapshots.format import unpack
from metercast.stream._kafka.records import key_hash, partition_of
from metercast.stream._worker.state.editor import Editor
from metercast.stream._worker.state.store import open_store
from support import json_lines
from support.engine import MONDAY
from support.fleet import STEADY, Fleet, fleet_records, reading
from support.kafka import read_messages, read_records, wait_for
from support.stations import sunshine
from support.totals import fleet as hourly
from support.totals import hours, listing, summed

pytestmark = pytest.mark.usefixtures("apache_kafka")

COMPACT = ("--profile", "compact")
MEMBERS = [f"feeder-{number}" for number in range(1, 7)]


@pytest.fixture
def backup(tmp_path):
    return tmp_path / "backup"


def keyed(records):
    return [((each.get("meter") or each["station"]).encode(), json.dumps(each).encode()) for each in records]


def lose_and_import(fleet, backup, *flags):
    fleet.wait_until_stopped()
    fleet.delete_topic("state")
    fleet.state("import", backup, *flags)


def snapshots(fleet):
    with open_store(fleet.settings) as store:
        return {
            (n, meter): each.meters.take(meter) for n, each in store.partitions() for meter in each.meters
        }


def differing(fleet, wanted):
    found = snapshots(fleet)
    return [place for place in found | wanted if found.get(place) != wanted.get(place)]


def listed(fleet, field):
    return sorted((each["meter"], each[field]) for each in json_lines(fleet.state("list", "--json")))


def restart(fleet, *flags):
    worker = fleet.start(*flags, env=STEADY).wait_until_ready()
    replayed = worker.metric("metercast_replayed_records_total")
    assert worker.stop() == 0
    return replayed


def run_total(fleet, records, forecasts):
    """Until the total `north` has that many forecasts in all, which it returns."""

    def enough():
        published = read_messages(fleet.workers.bootstrap, fleet.topic("forecasts"))
        own = [each for each in published if each["meter"] == "north"]
        return len(own) >= forecasts and own

    fleet.records += tuple(keyed(records))
    fleet.send()
    worker = fleet.start(*COMPACT, env=STEADY).wait_until_ready()
    found = worker.wait_for(enough, "the total's forecasts")
    assert worker.stop() == 0
    return found


def total_of_six(workers):
    fleet = Fleet(workers, keyed(listing(meter, part_of=["north"]) for meter in MEMBERS), partitions=2)
    run_total(fleet, hourly(hours(0, 1), MEMBERS), 23)
    return fleet


def assert_the_total_is_whole(fleet, forecasts, days):
    truth = [each["value"] for each in summed(hourly(hours(days - 1, days), MEMBERS))]
    assert [each["member_count"] for each in forecasts[-24:]] == [6] * 24
    assert [each["actual"] for each in forecasts[-24:]] == pytest.approx(truth)
    count = len(fleet.partitions("readings"))
    assert listed(fleet, "partition") == [(m, key_hash(m.encode()) % count) for m in (*MEMBERS, "north")]


def test_after_a_clean_stop_nothing_is_replayed(workers, backup, caplog):
    fleet = total_of_six(workers)
    wanted = snapshots(fleet)
    with caplog.at_level(logging.INFO):
        fleet.state("export", backup)
        lose_and_import(fleet, backup)
    assert "exported 7 meters" in caplog.text
    assert "imported 7 meters" in caplog.text
    assert not differing(fleet, wanted)
    assert all(each["replay_from"] == each["committed"] > 0 for each in fleet.checkpoints().values())
    assert_the_total_is_whole(fleet, run_total(fleet, hourly(hours(1, 2), MEMBERS), 47), days=2)


def test_a_total_counts_once_what_came_after_the_backup(workers, backup):
    fleet = total_of_six(workers)
    fleet.state("export", backup)
    run_total(fleet, hourly(hours(1, 2), MEMBERS), 47)
    lose_and_import(fleet, backup)
    before = len(read_records(workers.bootstrap, fleet.topic("readings")))
    restart(fleet, *COMPACT)
    sent = read_messages(workers.bootstrap, fleet.topic("readings"))
    assert len(sent) - before <= 2  # each partition's standing, and no sums
    forecasts = run_total(fleet, hourly(hours(2, 3), MEMBERS), 71)
    assert len(forecasts) == 71
    assert_the_total_is_whole(fleet, forecasts, days=3)


def test_a_backup_beside_a_running_worker_restores_every_byte(workers, backup):
    """Each day's weather rewrites the days before, and a meter falls silent after the backup."""
    flags = ("--station", "sky", "--interval", "1h")
    days = [
        keyed([sunshine(MONDAY, 24 * 6, factor=1 + day / 20), *hourly(hours(day, day + 1), meters)])
        for day, meters in enumerate([MEMBERS] * 3 + [MEMBERS[1:]] * 2)
    ]
    fleet = Fleet(workers, [record for day in days for record in day], partitions=2)
    fleet.run_through(len(days[0]), *flags)
    worker = fleet.start(*flags, env=STEADY)
    for day in (1, 2, 3):
        fleet.send(len(days[day]))
        wait_for(lambda day=day: copies_of_weather(fleet) == 2 * (day + 1))
        fleet.catch_up(worker)
        if day == 2:
            fleet.state("export", backup)
            assert all(each["replay_from"] < each["committed"] for each in fleet.checkpoints().values())
    assert worker.stop() == 0
    assert dict(listed(fleet, "alerts"))[MEMBERS[0]] == ["silent"]
    wanted, checkpoints, published = snapshots(fleet), fleet.checkpoints(), fleet.published()

    lose_and_import(fleet, backup)
    assert restart(fleet, *flags)
    assert not differing(fleet, wanted)
    assert fleet.checkpoints() == checkpoints
    fleet.run_through(len(days[4]), *flags)
    assert fleet.published()["alert", MEMBERS[0]] == published["alert", MEMBERS[0]]


def copies_of_weather(fleet):
    return sum(
        b"copied_from" in r.value for r in read_records(fleet.workers.bootstrap, fleet.topic("readings"))
    )


def test_the_output_is_that_of_an_undisturbed_run(fleet, backup):
    fleet.send(2000)
    worker = fleet.start("--snapshot-interval", "2s")
    fleet.trickle(300)
    wait_for(lambda: worker.metric("metercast_snapshots_total") > 9)
    fleet.state("export", backup)
    fleet.wait_for_progress(worker)
    worker.kill()
    lose_and_import(fleet, backup)
    fleet.assert_exact(fleet.start())


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_a_meter_that_was_reset_stays_forgotten(workers, backup, how):
    records = [reading(meter, step, 100.0 + step) for step in range(60) for meter in ("kept", "reset")]
    fleet = Fleet(workers, records, partitions=1)
    fleet.run_through(60, *COMPACT)
    fleet.run_through(60, *COMPACT, how=how)
    fleet.wait_until_stopped()
    fleet.state("reset", "reset")
    fleet.state("export", backup)
    lose_and_import(fleet, backup)
    assert restart(fleet, *COMPACT) == (60 if how == signal.SIGKILL else 0)
    assert listed(fleet, "readings") == [("kept", 60)]


@pytest.mark.parametrize("taken", ["before", "after", "by an earlier release"])
def test_a_move_to_more_partitions_leaves_no_second_copy(workers, backup, tmp_path, taken):
    fleet = total_of_six(workers)
    fleet.state("export", backup)
    run_total(fleet, hourly(hours(1, 2), MEMBERS), 47)
    fleet.add_partitions(5)
    fleet.carry_over(tmp_path / "move")
    run_total(fleet, hourly(hours(2, 3), MEMBERS), 71)
    if taken != "before":
        fleet.state("export", backup)
    if taken == "by an earlier release":
        unplaced = [each for each in read_archive(backup) if unpack(each).header.get("kind") != "position"]
        write_archive(backup, unplaced)
    lose_and_import(fleet, backup)
    assert {offset is None for _, offset in listed(fleet, "offset")} == {taken != "after"}
    assert (fleet.checkpoints()[0]["replay_from"] == 0) == (taken == "by an earlier release")
    assert_the_total_is_whole(fleet, run_total(fleet, hourly(hours(3, 4), MEMBERS), 95), days=4)


def test_no_second_copy_comes_back_after_a_kill(workers, backup):
    """The producers' partitioner is known to the import alone."""
    meters = sorted(f"home-{number}" for number in range(140))
    fleet = Fleet(workers, [reading(m, step, 1.0 + step) for step in range(6) for m in meters], partitions=1)
    fleet.run_through(3 * 140, *COMPACT)
    fleet.state("export", backup)
    fleet.run_through(3 * 140, *COMPACT)
    fleet.add_partitions(2)
    lose_and_import(fleet, backup, "--partitioner", "crc32")
    assert fleet.start_faulty("snapshotting kill 45", *COMPACT).wait() == -signal.SIGKILL
    left = fleet.checkpoints()[0]
    assert left["version"]  # so the worker wrote it
    assert left["replay_from"] < left["committed"]
    restart(fleet, *COMPACT)
    assert listed(fleet, "partition") == [(m, partition_of(m.encode(), 2, "crc32")) for m in meters]
    assert "strays" not in fleet.checkpoints()[0]


def test_only_the_meters_that_change_partition_lose_their_offsets(workers, backup):
    fleet = Fleet(workers, fleet_records(9, 1))
    fleet.run_through(200, *COMPACT)
    fleet.state("export", backup)
    fleet.run_through(100, *COMPACT)
    before = dict(listed(fleet, "partition"))
    after = {meter: partition_of(meter.encode(), 3, "crc32") for meter in before}
    lose_and_import(fleet, backup, "--partitioner", "crc32")
    cleared = {meter: offset is None for meter, offset in listed(fleet, "offset")}
    assert cleared == {meter: before[meter] != after[meter] for meter in before}
    assert set(cleared.values()) == {True, False}
    restart(fleet, *COMPACT)
    assert listed(fleet, "partition") == sorted(after.items())


def test_offsets_are_cleared_over_existing_state_and_for_another_topic(workers, backup):
    fleet = Fleet(workers, fleet_records(2, 1), partitions=1)
    fleet.run_through(40, *COMPACT)
    cleared = [("feeder-0", None), ("feeder-1", None)]
    fleet.state("export", backup)
    fleet.state("import", backup, "--replace")
    assert listed(fleet, "offset") == cleared
    fleet.state("reset", "--all", "--yes")
    fleet.state("import", backup)
    assert listed(fleet, "offset") == cleared
    fleet.delete_topic("readings")
    fleet.send()
    lose_and_import(fleet, backup)
    assert listed(fleet, "offset") == cleared
    assert fleet.checkpoints()[0]["replay_from"] == 0


def test_an_interrupted_import_and_a_backup_of_an_import_are_as_exact(workers, backup, monkeypatch):
    fleet = Fleet(workers, fleet_records(4, 2), partitions=2)
    fleet.run_through(200, *COMPACT)
    fleet.state("export", backup)
    fleet.run_through(100, *COMPACT)
    wanted, checkpoints = snapshots(fleet), fleet.checkpoints()

    def commit_and_fail(editor):
        editor.commit()
        raise InterruptedError

    with monkeypatch.context() as patch:
        patch.setattr(Editor, "_commit_if_full", commit_and_fail)
        with pytest.raises(InterruptedError):
            lose_and_import(fleet, backup)
    assert len(snapshots(fleet)) == 1
    fleet.state("import", backup, "--replace")
    fleet.state("export", backup)
    lose_and_import(fleet, backup)
    restart(fleet, *COMPACT)
    assert not differing(fleet, wanted)
    assert fleet.checkpoints() == checkpoints
