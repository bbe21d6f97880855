"""Totals go on from what release 0.2.0 stored and wrote, as that release itself did."""

import hashlib
import math

import numpy as np
import pytest

from metercast.stream._codecs.decode import Decoder
from metercast.stream._engine.snapshots.format import unpack, without_offsets
from support.engine import HOUR, MONDAY, of_type, seconds
from support.released_totals import FIXTURE, NOW, STORIES, TOTALS, snapshots, stories, value
from support.totals import Partitions

# Which snapshots the killed worker had stored, for the totals and for their members.
KILLS = [("last", "last"), ("earlier", "earlier"), ("last", "earlier"), ("earlier", "last")]

# By type: the fields that are the same, and those that agree to within some share.
COMPARED = {
    "forecast": (("origin", "member_count", "status"), ("actual", "measured_share"), 1e-6),
    "energy": (("period", "start"), ("value",), 0.02),  # a forecast too
    "alert": (("kind", "state"), (), 0),
}
# Their first forecast may show a move that is known by then. The release showed it only once it was made.
WITH_A_MOVE_AHEAD = ("moving", "listed")


def taken_over(story, of_totals="last", of_members="last"):
    partitions = Partitions(3, **story["settings"])
    decode = Decoder(partitions.settings).decode
    for number, engine in enumerate(partitions.engines):
        first, end = story["firsts"][number], story["positions"][number]
        log = partitions.logs[number] = [b""] * first + [each.encode() for each in story["logs"][number]]
        for when, are_totals in ((of_totals, True), (of_members, False)):
            for name, data in snapshots(story, when)[number].items() if when else ():
                if (name in TOTALS) == are_totals:
                    engine.restore(data)
        if not (of_totals and of_members):
            assert first == 0
        for offset in range(end if of_totals == of_members == "last" else first, end):
            engine.process(decode(None, log[offset]), offset, quiet=True)
        engine.resume(story["checkpoints"][number])
        partitions.positions[number] = end
    return partitions


def imported(story, count):
    partitions = Partitions(count, **story["settings"])
    for stored in snapshots(story):
        for name, data in stored.items():
            if "meter" in unpack(data).header:
                partitions.engines[partitions.home(name)].restore(without_offsets(data))
    return partitions


def fields(messages, *names):
    return [each[name] for each in messages for name in names]


def errors(forecasts):
    """Each release's mean relative error. Their models differ, so their forecasts need not be the same."""
    actual = {seconds(ours["origin"]): ours["actual"] for ours, _ in forecasts}
    misses = [
        np.array(values) / load - 1
        for ours, theirs in forecasts
        for index, values in enumerate(zip(ours["values"][::4], theirs["values"], strict=True))
        if (load := actual.get(seconds(ours["origin"]) + (1 + 4 * index) * ours["interval_seconds"]))
    ]
    assert misses
    return np.abs(misses).mean(axis=0)


def assert_goes_on_as_released(partitions, name, estimates_within=0):
    story = stories()[name]
    partitions.live(story["later"])
    assert of_type("rejected", partitions.messages) == []
    for total in TOTALS:
        released = [each for each in story["published"] if each["meter"] == total]
        for kind, (same, close, within) in COMPARED.items():
            got, wanted = partitions.of(total, kind), of_type(kind, released)
            assert fields(got, *same) == fields(wanted, *same), total
            for ours, theirs in zip(got, wanted, strict=True):
                estimated = 1 - theirs.get("measured_share", 1)  # that part of a sum is a forecast
                leeway = within + estimates_within * estimated
                assert fields([ours], *close) == pytest.approx(fields([theirs], *close), rel=leeway), total
        forecasts = list(zip(partitions.of(total), of_type("forecast", released), strict=True))
        ours, theirs = errors(forecasts[name in WITH_A_MOVE_AHEAD :])
        assert ours < theirs + 0.0025, total
        if "history" in name:
            assert meter(partitions, total).timeline.count == (NOW - MONDAY) // HOUR + len(forecasts)


def meter(partitions, name):
    return partitions.engines[partitions.home(name)].meters[name]


def test_the_fixture_is_the_one_that_was_released():
    assert hashlib.sha256(FIXTURE.read_bytes()).hexdigest()[:16] == "6013080272e80a99"


@pytest.mark.parametrize(("of_totals", "of_members"), KILLS)
@pytest.mark.parametrize("name", STORIES)
def test_a_take_over_publishes_what_the_release_did(name, of_totals, of_members):
    assert_goes_on_as_released(taken_over(stories()[name], of_totals, of_members), name)


@pytest.mark.parametrize(("of_totals", "of_members"), [(None, None), (None, "last"), ("last", None)])
@pytest.mark.parametrize("name", ["open interval", "listed"])
def test_so_does_one_with_no_snapshots(name, of_totals, of_members):
    within = 0 if of_members else 0.1  # today's models then learn the members afresh, from a short log
    assert_goes_on_as_released(taken_over(stories()[name], of_totals, of_members), name, within)


@pytest.mark.parametrize("name", STORIES)
def test_so_does_an_import_into_more_partitions(name):
    assert_goes_on_as_released(imported(stories()[name], 5), name)


@pytest.mark.parametrize("name", STORIES)
def test_so_does_a_worker_that_stores_it_all_again_before_the_recount(name):
    partitions = taken_over(stories()[name], "earlier", "earlier")
    for number, engine in enumerate(partitions.engines):
        partitions.snapshot(number, list(engine.meters))
        partitions.kill(number)
    assert_goes_on_as_released(partitions, name)


@pytest.mark.parametrize(("of_totals", "of_members"), KILLS)
def test_late_readings_correct_intervals_that_the_release_closed(of_totals, of_members):
    story = stories()["late readings"]
    partitions = taken_over(story, of_totals, of_members).live(story["later"])
    for time in (NOW - 9 * HOUR, NOW - 8 * HOUR):
        north = math.fsum(value(f"feeder-{n}", time) for n in range(1, 6)) - value("solar-1", time)
        for total, truth in (("north", north), ("region", north + value("plant-6", time))):
            assert meter(partitions, total).timeline.grid.at(time) == pytest.approx(truth)
