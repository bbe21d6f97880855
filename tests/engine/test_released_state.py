"""Every release must open fixtures/state-v1.xz, which is never regenerated. Its meters are simulated."""

import hashlib
import lzma
from pathlib import Path

import numpy as np
import pytest

from metercast.stream._engine.archive import read_archive
from metercast.stream._engine.snapshot import unpack
from support.engine import DAY, MONDAY, Stream, error, load, reading, readings

FIXTURE = Path(__file__).with_name("fixtures") / "state-v1.xz"
ZONE, NOW = "Europe/Berlin", MONDAY + 21 * DAY
GROUPS = {
    "homes": {"meters": ["home"], "profile": "compact"},
    "registers": {"meters": ["register"], "profile": "compact", "cumulative": True},
}


@pytest.fixture
def snapshots(tmp_path):
    (tmp_path / "state").write_bytes(lzma.decompress(FIXTURE.read_bytes()))
    return list(read_archive(tmp_path / "state"))


@pytest.fixture
def stream(snapshots):
    stream = Stream(timezone=ZONE, holidays="DE", groups=GROUPS)
    assert [stream.engine.restore(snapshot) for snapshot in snapshots] == [
        "feeder",
        "home",
        "new",
        "register",
    ]
    return stream


def test_the_fixture_is_the_one_that_was_released():
    assert hashlib.sha256(FIXTURE.read_bytes()).hexdigest()[:16] == "4e57917dc39ac870"


def holds(new, old):
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return new == old


def test_nothing_that_version_one_stored_is_dropped(snapshots, stream):
    for header, arrays in map(unpack, snapshots):
        new_header, new_arrays = unpack(stream.engine.snapshot(header["meter"]))
        assert holds(new_header, header)
        for name, array in arrays.items():
            np.testing.assert_array_equal(new_arrays[name], array, name)


def test_a_feeder_goes_on_from_what_it_learned(stream):
    [forecast] = stream.forecasts(reading(NOW, load(NOW, ZONE), "feeder"))
    assert forecast["status"] == "ok"
    assert error(forecast, ZONE) < 0.01


def test_an_alert_that_was_firing_resolves(stream):
    [alert] = stream.alerts(*readings(0.25, NOW, 900, "home", ZONE), kind="forecast_error")
    assert alert["state"] == "resolved"


def test_readings_that_were_held_are_still_used(stream):
    [new] = stream.forecasts(reading(NOW, 6, "new"))
    [register] = stream.forecasts(reading(NOW, 180, "register"))
    assert (new["interval_seconds"], register["actual"]) == (1800, 8)
