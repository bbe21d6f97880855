"""Every release must open what release 0.2.0 stored. The fixture is never regenerated.

It is `replay --save-state` of three simulated weeks. `solar` is full and has a station. `home-1` waits for a
late reading, `home-2` is resampled and has closed days, and `street` is their total.
"""

import hashlib

import numpy as np
import pytest

from metercast.stream._engine.snapshots.format import unpack, without_offsets
from support.engine import DAY, HOUR, MONDAY, load, of_type, reading
from support.released import FIXTURES, holds, snapshots_in
from support.stations import solar_load, solar_readings
from support.totals import Partitions, miss

FIXTURE = FIXTURES / "state-v2.xz"
NOW = MONDAY + 21 * DAY
SETTINGS = {
    "profile": "compact",
    "gate": "11:00",
    "groups": {
        "panels": {"meters": ["solar"], "profile": "full", "station": "sky"},
        "sampled": {"meters": ["home-2"], "resample": True, "interval": "1h"},
    },
    "totals": {"street": {"meters": ["home-1", "home-2"]}},
}


@pytest.fixture
def snapshots(tmp_path):
    return snapshots_in(FIXTURE, tmp_path)


@pytest.fixture
def restored(snapshots):
    """As `state import` would put them into a new log."""
    partitions = Partitions(1, **SETTINGS)
    for snapshot in snapshots:
        partitions.engines[0].restore(
            without_offsets(snapshot) if "meter" in unpack(snapshot).header else snapshot
        )
    return partitions


def test_the_fixture_is_the_one_that_was_released():
    assert hashlib.sha256(FIXTURE.read_bytes()).hexdigest()[:16] == "c6a4f988d616a5f7"


def test_nothing_is_dropped(snapshots):
    engine = Partitions(1, **SETTINGS).engines[0]
    names = [engine.restore(snapshot) for snapshot in snapshots]
    assert sorted(engine.meters) == ["home-1", "home-2", "solar", "street"]
    for name in engine.meters:
        old, new = unpack(snapshots[names.index(name)]), unpack(engine.snapshot(name))
        assert holds(new.header, old.header)
        for before, after in ((old.own, new.own), (old.models, new.models)):
            arrays = after.arrays()
            for stored, array in before.arrays().items():
                np.testing.assert_array_equal(arrays[stored], array, stored)


def test_an_import_changes_only_the_version_and_the_offsets(snapshots):
    for data in (each for each in snapshots if "meter" in unpack(each).header):
        old, new = unpack(data), unpack(without_offsets(data))
        assert (old.version, new.version) == (2, 3)
        assert new.header == old.header | {"offset": None, "heard": new.header["heard"]}
        assert (new.own.body, new.models.body) == (old.own.body, old.models.body)


def test_a_solar_meter_goes_on_with_its_stations_weather(restored):
    [forecast] = restored.live(solar_readings(1, NOW, "solar")[:1]).of("solar")
    assert (forecast["status"], list(forecast["weather"])) == ("ok", ["irradiance"])
    assert miss(forecast, solar_load) < 0.07  # without the station it is 0.083


def test_a_late_reading_closes_its_gap_and_the_total_goes_on(restored):
    restored.live([reading(NOW - 3 * HOUR, meter="home-1")])
    assert [each["meter"] for each in of_type("forecast", restored.messages)][:1] == ["home-1"]
    samples = [reading(NOW + part * HOUR // 2, load(NOW), "home-2") for part in range(2)]
    forecast = restored.live([reading(NOW, meter="home-1"), *samples]).of("street")[-1]
    assert (forecast["actual"], forecast["measured_share"]) == (pytest.approx(2 * load(NOW)), 1)
    assert miss(forecast, lambda time: 2 * load(time)) < 0.01
