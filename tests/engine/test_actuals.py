"""`publish_actuals`: each interval's load as the engine took it."""

import pytest

from metercast.stream._settings import Settings
from support.engine import HOUR, MONDAY, Stream, of_type, reading, readings, stamp, warmed
from support.totals import Partitions

STEP = HOUR // 2


def actuals(stream, *records):
    return of_type("actual", stream.send(*records))


def test_there_are_none_by_default_and_no_topic_is_needed():
    assert not actuals(Stream(), *readings(1))
    assert "actuals" not in Settings()._roles()
    assert "actuals" in Settings(groups={"few": {"meters": ["a"], "publish_actuals": True}})._roles()


def test_the_topics_name_stays_free_until_they_are_published():
    taken = {"topics": {"readings": "metercast.actuals"}}
    assert Settings(**taken).topic("readings") == "metercast.actuals"
    with pytest.raises(ValueError, match="another use"):
        Settings(**taken, publish_actuals=True)


def test_each_reading_is_published_once_from_the_first_on():
    records = readings(1)
    sent = actuals(Stream(publish_actuals=True, unit="kW"), *records, *records)
    assert [(each["timestamp"], each["value"]) for each in sent] == [
        (each["timestamp"], each["value"]) for each in records
    ]
    assert sent[0] == {
        "type": "actual",
        "schema": 1,
        "meter": "m",
        "timestamp": stamp(MONDAY),
        "interval_seconds": STEP,
        "timezone": "UTC",
        "value": records[0]["value"],
        "quality": "actual",
        "unit": "kW",
    }


@pytest.mark.parametrize("age", [2 * STEP, 60 * HOUR])
def test_a_correction_is_marked_and_a_late_reading_is_not(age):
    stream, now = warmed(4, publish_actuals=True)
    stream.send(reading(now + STEP))
    late, corrected = actuals(stream, reading(now, 411), reading(now - age, 333), reading(now - age, 333))
    assert (late["timestamp"], late["value"], "corrected" in late) == (stamp(now), 411, False)
    assert (corrected["timestamp"], corrected["value"]) == (stamp(now - age), 333)
    assert corrected["corrected"] is True


def test_quality_and_history_are_kept_and_a_rejected_reading_is_left_out():
    stream, now = warmed(1, publish_actuals=True, valid_range=[0, 1000])
    sent = actuals(
        stream,
        reading(now, 5, quality="estimated"),
        {"meter": "m", "timestamp": stamp(now + STEP), "quality": "missing"},
        reading(now + 2 * STEP, 7, history=True),
        reading(now + 3 * STEP, 5000),
    )
    assert [(each["value"], each["quality"], each.get("history")) for each in sent] == [
        (5, "estimated", None),
        (None, "missing", None),
        (7, "actual", True),
    ]


def test_a_registers_rises_are_scaled_and_stamped_at_their_start():
    stream = Stream(publish_actuals=True, cumulative=True, scale=0.001, interval="30m")
    sent = actuals(stream, *(reading(MONDAY + at * STEP, 50_000 + 2000 * at) for at in range(4)))
    assert [(each["timestamp"], each["value"]) for each in sent] == [
        (stamp(MONDAY + at * STEP), 2) for at in range(3)
    ]


def test_a_total_publishes_its_sums():
    partitions = Partitions(publish_actuals=True, interval="30m", totals={"both": {"meters": ["a", "b"]}})
    partitions.live([reading(MONDAY + at * STEP, 10 + at, meter) for at in range(9) for meter in "ab"])
    assert [each["value"] for each in partitions.of("both", "actual")] == [20 + 2 * at for at in range(9)]


def test_a_meter_that_has_learned_nothing_yet_publishes_what_fills_its_gaps():
    stream = Stream(publish_actuals=True, interval="30m")
    stream.send(
        *({"meter": "m", "timestamp": stamp(MONDAY + at * STEP), "quality": "missing"} for at in range(3))
    )
    [filled] = actuals(stream, reading(MONDAY + STEP, 12))
    assert (filled["timestamp"], filled["value"]) == (stamp(MONDAY + STEP), 12)
