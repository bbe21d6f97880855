"""What makes a snapshot small must lose nothing."""

import itertools
import math

import numpy as np
import pytest

from metercast.stream._engine.snapshots import triangles
from metercast.stream._engine.snapshots.format import pack, unpack
from metercast.stream._worker.state.pages import WrittenPages
from support.engine import DAY, MONDAY, Stream, readings, seconds, stamp, warmed


def storages(snapshot):
    return {entry.name: entry.storage for entry in unpack(snapshot).models.manifest.entries}


@pytest.mark.parametrize("shape", [(3, 3), (5, 4, 4), (2, 5, 4, 4), (2, 3, 5, 1, 1)])
def test_symmetric_matrices_come_back_from_their_triangles(shape):
    half = np.random.default_rng(1).random(shape, np.float32)
    whole, restored = half + half.swapaxes(-1, -2), np.empty_like(half)
    stored = np.frombuffer(triangles.pack(whole), np.float32)
    assert len(stored) == triangles.count(shape)
    triangles.unpack(stored, restored)
    np.testing.assert_array_equal(restored, whole)


def test_a_covariance_that_is_one_bit_from_symmetric_is_stored_whole():
    stream, _ = warmed(10)
    name = next(name for name, how in storages(stream.state()).items() if how == "triangles")
    learner = stream.engine.meters["m"].learner
    learner.plan.model.arrays(learner.state)[name].view(np.uint32)[..., 0, 1] ^= 1
    assert storages(stream.state())[name] == "whole"
    assert stream.restarted().engine.meters["m"].learner.state.tobytes() == learner.state.tobytes()


@pytest.mark.parametrize("profile", ["full", "compact"])
def test_the_quick_way_and_the_way_by_name_give_the_same_meter(profile):
    stream, _ = warmed(10, profile=profile)
    learner, models = stream.engine.meters["m"].learner, unpack(stream.state()).models
    model = learner.plan.model
    by_name = model.adopt(models.arrays(), model.spec, labels=models.manifest.notes["labels"])
    quick = stream.restarted().engine.meters["m"].learner.state
    assert by_name.tobytes() == quick.tobytes() == learner.state.tobytes()


def test_a_meter_without_weather_stores_none_of_its_large_weather_arrays():
    stream, _ = warmed(10)
    assert len(unpack(stream.state()).models.body) < 0.7 * stream.engine.meters["m"].learner.state.nbytes
    assert storages(stream.state())["weather.layer.regressions.covariance"] == "prior"


def weather_at(time):
    turn = time / DAY * math.tau
    return {"temperature": round(8 + 5 * math.sin(turn) + 6 * math.sin(turn / 5.3), 1)}


def test_a_full_meter_with_weather_writes_at_most_1_2_megabytes_a_day():
    """Age adds nothing: older history lies on pages that do not change."""
    stream, pages, written = Stream(), WrittenPages(b"snapshot"), []
    for start in range(MONDAY, MONDAY + 44 * DAY, DAY // 4):
        hours = [weather_at(start + 3600 * hour) for hour in range(36)]
        ahead = {channel: [each[channel] for each in hours] for channel in hours[0]}
        stream.send(
            {"type": "weather", "meter": "m", "start": stamp(start), "interval_seconds": 3600} | ahead
        )
        stream.send(*(each | weather_at(seconds(each["timestamp"])) for each in readings(0.25, start)))
        records = pages.records("m", stream.engine.snapshot("m"))
        written.append(sum(len(key) + len(value or b"") for key, value in records))
    assert 100_000 < sum(written[-16:]) / 4 <= 1_200_000


@pytest.mark.parametrize("shapes", [[], [(0,)], [(), (1,), (0, 3), (2, 3), (3, 0)]], ids=str)
def test_arrays_of_any_shape_come_back_as_they_were(shapes):
    kinds = itertools.product(shapes, ("u1", "f8", "f4"))  # a byte puts those after it out of alignment
    arrays = {
        f"{shape}.{kind}": np.arange(1, 1 + math.prod(shape), dtype=kind).reshape(shape)
        for shape, kind in kinds
    }
    found = unpack(pack({}, arrays)).own.arrays()
    assert list(found) == list(arrays)
    for name, array in arrays.items():
        np.testing.assert_array_equal(found[name], array, strict=True)
        assert not found[name].flags.writeable


def test_a_record_is_stored_as_an_array_for_each_field():
    record = np.array((7, [1.5, 2.5]), [("count", "i8", (1,)), ("loads", "f4", (2,))])
    other = {"a": np.arange(3, dtype=np.uint8)}
    stored = pack({}, other | {"part.": record})

    assert stored == pack({}, other | {"part.count": record["count"], "part.loads": record["loads"]})
    found = unpack(stored).own.arrays("part.")
    assert found.keys() == {"a", "part."}
    assert found["part."] == record
