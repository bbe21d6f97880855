"""Totals stay true through what operators do: real workers and `state` commands on Apache Kafka."""

import pytest

from support.engine import DAY
from support.fleet import STEADY, owned, wait_until_shared
from support.summed_fleet import SummedFleet, feeders, one_on_each_partition
from support.totals import listing

FOUR = feeders(1, 2, 3, 4)
NORTH = {"north": {"meters": ["feeder-*"]}}


@pytest.fixture
def fleet(apache_kafka, workers, tmp_path):
    return SummedFleet(workers, tmp_path)


def run_until(fleet, flags, hour, *totals, worker=None):
    worker = worker or fleet.start(*flags, env=STEADY)
    fleet.reach(worker, hour, *totals)
    fleet.catch_up(worker)
    assert worker.stop() == 0


def test_a_member_that_is_reset_after_a_wrong_clock_counts_once(fleet):
    flags = fleet.config(totals=NORTH)
    fleet.report(FOUR, range(48))
    fleet.report(FOUR, range(48, 56), ahead={"feeder-1": 30 * DAY})
    run_until(fleet, flags, 54, "north")
    fleet.state("reset", "feeder-1")
    fleet.report(FOUR, range(56, 80))
    run_until(fleet, flags, 79, "north")

    forecasts = fleet.forecasts("north", range(1, 80))
    fleet.assert_true(forecasts, [*range(1, 55), *range(56, 80)], FOUR)
    fleet.assert_true(forecasts, [55], FOUR[1:])  # it was open, and nothing is left to estimate the fourth
    assert fleet.alerts("north") == []


def test_a_backup_counts_nothing_twice_with_an_interval_open_swapped_members_and_more_partitions(
    fleet, tmp_path
):
    def lose_the_state_topic():
        fleet.state("export", tmp_path / "backup")
        fleet.delete_topic("state")
        fleet.state("import", tmp_path / "backup")

    def run_with_an_interval_open(first, last, worker=None):
        fleet.report(six[3:], [first])
        fleet.report(six, range(first + 1, last))
        fleet.report(six[:3], [last])
        run_until(fleet, flags, last - 1, "north", "south", worker=worker)

    six, flags = feeders(1, 4, 5, 2, 3, 6), fleet.config()
    before = {"north": feeders(1, 2, 3), "south": feeders(4, 5, 6)}
    after = {"north": feeders(2, 3, 5), "south": feeders(1, 4, 6)}
    fleet.write(listing(meter, part_of=[total]) for total, meters in before.items() for meter in meters)
    fleet.report(six, range(60))
    fleet.reach(worker := fleet.start(*flags, env=STEADY), 59, "north", "south")
    fleet.write([listing("feeder-1", part_of=["south"]), listing("feeder-5", part_of=["north"])])
    fleet.report(six[:3], [60])
    run_with_an_interval_open(60, 66, worker)
    lose_the_state_topic()
    run_with_an_interval_open(66, 78)

    fleet.add_partitions(5)
    fleet.carry_over(tmp_path / "move")
    run_with_an_interval_open(78, 84)
    lose_the_state_topic()
    run_with_an_interval_open(84, 96)

    for total in ("north", "south"):
        forecasts = fleet.forecasts(total, range(1, 96))
        fleet.assert_true(forecasts, range(1, 60), before[total])
        fleet.assert_true(forecasts, range(60, 96), after[total])
        assert fleet.alerts(total) == []


def test_a_total_is_taken_out_of_the_settings_and_put_back_and_then_changes_its_unit(fleet):
    in_kilowatts = fleet.config(totals=NORTH, unit="kW")
    fleet.report(FOUR, range(48))
    run_until(fleet, in_kilowatts, 47, "north")
    fleet.report(FOUR, range(48, 54))
    run_until(fleet, fleet.config(unit="kW"), 53, *FOUR)
    fleet.report(FOUR, range(54, 72))
    run_until(fleet, in_kilowatts, 71, "north")
    hours = [*range(1, 48), *range(54, 72)]
    fleet.assert_true(fleet.forecasts("north", hours), hours, FOUR)

    fleet.report(FOUR, range(72, 144), scale=0.001)
    run_until(fleet, fleet.config(totals=NORTH, unit="MW"), 143, "north")
    forecasts = fleet.forecasts("north", [*hours, *range(72, 144)])
    assert {forecasts[hour]["unit"] for hour in range(72, 144)} == {"MW"}
    # Its members doubt their readings for over a day, and so long it says that it has measured nothing.
    believed = next(hour for hour in range(72, 110) if forecasts[hour]["measured_share"])
    fleet.assert_true(forecasts, range(believed, 144), FOUR)
    assert fleet.alerts("north") == [("silent", "firing"), ("silent", "resolved")]
    assert forecasts[143]["values"][-1] == pytest.approx(forecasts[143]["actual"], rel=0.1)


def test_a_total_says_so_while_one_worker_lacks_its_settings(fleet):
    """There is a total on each partition, so both workers have one."""
    totals, six = one_on_each_partition(), feeders(1, 2, 3, 4, 5, 6)
    flags = fleet.config(totals={total: {"meters": ["feeder-*"]} for total in totals})
    fleet.report(six, range(48))
    run_until(fleet, flags, 47, *totals)
    right, wrong = fleet.start(*flags, env=STEADY), fleet.start(*fleet.config(), env=STEADY)
    wait_until_shared(right, wrong)
    wrong.wait_until_ready()
    fleet.report(six, range(48, 56))
    fleet.reach(right, 54, *totals)
    for total in totals:
        [alert] = fleet.messages("alerts", total)
        assert (alert["kind"], alert["state"]) == ("silent", "firing")
        assert "a worker with other settings" in alert["detail"]

    assert wrong.stop() == 0
    right.wait_for(lambda: len(owned(right)) == 3, "every partition")
    fleet.report(six, range(56, 64))
    fleet.reach(right, 63, *totals)
    for total in totals:
        forecasts = fleet.forecasts(total, range(1, 64))
        fleet.assert_true(forecasts, [*range(1, 48), *range(56, 64)], six)
        assert {(forecasts[h]["measured_share"], forecasts[h]["in_doubt"]) for h in range(48, 55)} == {
            (0, True)
        }
        assert forecasts[55]["measured_share"] < 1
        assert fleet.alerts(total) == [("silent", "firing"), ("silent", "resolved")]
