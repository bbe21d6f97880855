"""A member's adjustments reach every total above it."""

import numpy as np
import pytest

from support.adjustments import adjustment, assert_added, between, changed, targets
from support.engine import DAY, HOUR, MINUTE, MONDAY, of_type, seconds
from support.totals import NAMES, Partitions, feeder, fleet, hours, listing, miss

TOTALS = {
    "east": {"meters": ["feeder-1", "feeder-2"]},
    "net": {"meters": ["feeder-5"], "subtract": ["feeder-1"]},
    "all": {"meters": ["east", "feeder-3"]},
    "rest": {"meters": ["feeder-4", "feeder-5"], "subtract": ["east"]},
}
SIGNS = {"east": 1, "net": -1, "all": 1, "rest": -1}  # of feeder-1
FOUR, EIGHT = MONDAY + 10 * DAY + 16 * HOUR, MONDAY + 10 * DAY + 20 * HOUR
ORDER = adjustment(FOUR, EIGHT, -100, "feeder-1")


def played(*logs, totals=TOTALS, **settings):
    """Only what the last log causes is kept."""
    partitions = Partitions(totals=totals, **settings)
    for log in logs:
        partitions.messages.clear()
        partitions.live(log)
    assert not of_type("rejected", partitions.messages)
    return partitions


@pytest.mark.parametrize("end", [EIGHT, None])
def test_it_reaches_each_total_with_its_sign(end):
    past, records = fleet(hours(0, 9)), fleet(hours(9, 13))
    sent = [adjustment(FOUR, end, -100, "feeder-1"), *changed(records, between(FOUR, end, -100), "feeder-1")]
    ours, twin = played(past, sent, gate="11:00"), played(past, records, gate="11:00")
    for total, sign in SIGNS.items():
        for kind in ("forecast", "day_ahead"):
            assert_added(ours.of(total, kind), twin.of(total, kind), between(FOUR, end, -100 * sign))
        energy, plain = (each.of(total, "energy")[0]["value"] for each in (ours, twin))
        assert energy == pytest.approx(plain - 100 * sign * (4 if end else 8))
    assert not of_type("alert", ours.messages)


def test_replacing_and_cancelling_reach_them_too():
    other = adjustment(FOUR, EIGHT, -0.7, "feeder-2")
    past, records = [*fleet(hours(0, 9)), ORDER | {"value": -0.1}, other], fleet(hours(9, 11))
    twin = played(fleet(hours(0, 9)), records)
    cut = changed(records, between(FOUR, EIGHT, -100), "feeder-1")
    replaced = played(past, [ORDER, other | {"value": 0}, *cut])
    cancelled = played(past, [ORDER | {"value": 0}, other | {"value": 0}, *records])
    for total, sign in SIGNS.items():
        assert_added(replaced.of(total), twin.of(total), between(FOUR, EIGHT, -100 * sign))
        assert cancelled.of(total) == twin.of(total)


@pytest.mark.parametrize("before_any_reading", [False, True])
def test_one_may_be_sent_to_a_total_itself(before_any_reading):
    past, records, change = fleet(hours(0, 9)), fleet(hours(9, 12)), between(FOUR, EIGHT, -20)
    order = adjustment(FOUR, EIGHT, -20, "east")
    ours = played(
        [order, *past] if before_any_reading else [*past, order], changed(records, change, "feeder-2")
    )
    twin = played(past, records)
    for total, sign in (("east", 1), ("all", 1), ("rest", -1)):
        assert_added(ours.of(total), twin.of(total), between(FOUR, EIGHT, -20 * sign))


@pytest.mark.parametrize("early", [False, True], ids=["interval known", "before the first reading"])
@pytest.mark.parametrize(
    ("member", "total", "factor"),
    [("energy", "power", 4), ("power", "energy", 0.25), ("energy", "energy", 1)],
)
def test_it_is_converted_between_power_and_energy(member, total, factor, early):
    span, groups = (MONDAY + DAY, MONDAY + DAY + 2 * HOUR), {"sum": {"meters": ["east"], "measures": total}}
    times, order = range(MONDAY, MONDAY + 2 * DAY, 15 * MINUTE), adjustment(*span, -50, "feeder-1")
    past, records = fleet(times[:48], NAMES[:2]), fleet(times[48:], NAMES[:2])
    settings = {"totals": {"east": TOTALS["east"]}, "measures": member, "groups": groups}
    sent = changed(records, between(*span, -50), "feeder-1")
    ours = played([order, *past] if early else [*past, order], sent, **settings)
    assert_added(
        ours.of("east"), played(past, records, **settings).of("east"), between(*span, -50 * factor), 0.1
    )


def test_a_late_one_mends_the_totals_and_resolves_their_alerts():
    span = FOUR + 14 * DAY, EIGHT + 14 * DAY
    past, order = fleet(hours(0, 24)), adjustment(*span, -250, "feeder-1")
    records = changed(fleet(hours(24, 32)), between(*span, -250), "feeder-1")
    ours, timely = played(past, records[: 5 * 19]), played(past, [order, *records[: 5 * 19]])
    assert ours.of("east", "alert")
    ours.live([order])
    assert not any(meter.firing for engine in ours.engines for meter in engine.meters.values())
    for each in (ours, timely):
        each.messages.clear()
        each.live(records[5 * 19 :])
    assert not of_type("alert", ours.messages)
    for forecast, wanted in zip(ours.of("all"), timely.of("all"), strict=True):
        assert forecast["values"] == pytest.approx(wanted["values"], rel=0.02)


def test_a_member_that_is_missing_counts_with_its_adjustment():
    records = changed(fleet(hours(10, 11.5)), between(FOUR, EIGHT, -100), "feeder-1")
    lost = lambda each: each["meter"] == "feeder-1" and FOUR - HOUR <= seconds(each["timestamp"]) <= EIGHT  # noqa: E731
    ours, whole = (
        played(fleet(hours(0, 10)), [ORDER, *log]) for log in ([r for r in records if not lost(r)], records)
    )
    actuals = [{each["origin"]: each["actual"] for each in some.of("east")} for some in (ours, whole)]
    assert actuals[0] == pytest.approx(actuals[1], rel=0.02)


def test_it_moves_with_its_member():
    moved = listing("feeder-1", part_of=["net"], start=FOUR + 2 * HOUR)
    totals = {"east": TOTALS["east"], "net": {"meters": ["feeder-5"]}}
    past, records = [*fleet(hours(0, 9)), moved], fleet(hours(9, 12))
    ours = played(past, [ORDER, *changed(records, between(FOUR, EIGHT, -100), "feeder-1")], totals=totals)
    twin = played(past, records, totals=totals)
    for total, span in (("east", (FOUR, FOUR + 2 * HOUR)), ("net", (FOUR + 2 * HOUR, EIGHT))):
        for forecast, plain in zip(ours.of(total), twin.of(total), strict=True):
            added = [between(*span, -100)(time) for time in targets(forecast)]
            assert forecast["values"] == pytest.approx(np.add(plain["values"], added), abs=0.1)


def test_a_lasting_one_is_taken_over_by_the_totals_with_no_jump():
    change = between(FOUR, None, 200)
    records = changed(fleet(hours(11, 55)), change, "feeder-1")
    past = [adjustment(FOUR, None, 200, "feeder-1"), *changed(fleet(hours(0, 11)), change, "feeder-1")]
    ours = played(past, records)
    truth = lambda time: 200 + sum(feeder(meter, time, 0) for meter in NAMES[:3])  # noqa: E731
    assert max(miss(each, truth) for each in ours.of("all")[14 * 24 :]) < 0.02
    assert "adjustment" not in ours.of("all")[-1]
    assert not of_type("alert", ours.messages)


def test_kills_change_no_byte():
    log = changed(fleet(hours(9, 12)), between(FOUR, EIGHT, -100), "feeder-1")
    log.insert(5 * 43, ORDER)
    log.insert(5 * 30, adjustment(FOUR, None, meter="east", values=[1.1, -2.3], interval_seconds=2700))
    log.insert(5 * 20, listing("feeder-2", part_of=["net"], start=EIGHT))
    log.insert(5 * 10, adjustment(FOUR, None, 3.3, "feeder-2"))
    steady, killed = (played(fleet(hours(0, 9))) for _ in range(2))
    for at in range(0, len(log), 7):
        for each in (steady, killed):
            each.live(log[at : at + 7])
        if at % 4 == 0:
            killed.snapshot(at % 3)
        killed.kill(at % 3)
    assert killed.messages == steady.messages
    assert [killed.state(name) for name in (*NAMES, *TOTALS)] == [
        steady.state(name) for name in (*NAMES, *TOTALS)
    ]
