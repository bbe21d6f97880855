"""Readings that are taken in bulk give what they would give one at a time."""

import json
import math
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from metercast.stream import Settings, UserError, backtest
from metercast.stream._common.progress import Bar
from metercast.stream._common.records import Decoded, Reading
from metercast.stream._engine.tally import Tally
from metercast.stream._offline import batches
from metercast.stream._offline.backtest import one_meter, series
from metercast.stream._offline.backtest.sources import TableHistory
from metercast.stream._tables import Table

START = datetime(2025, 3, 12, tzinfo=UTC)


def dirty_log(file, seed):
    """Late, early, lost, corrected, missing and stray readings, on a clock that jitters."""
    chance, lines = random.Random(seed), []
    for hour in range(24 * 30):
        time = START + timedelta(hours=hour, seconds=chance.randint(-20, 20))
        line = {"meter": "m", "timestamp": time.isoformat(), "value": 100 + 30 * math.sin(hour / 3.82)}
        faults = [
            [(hour + chance.choice([1.5, 5, 30]), line)],
            [(hour - chance.choice([1.5, 5, 30, 100]), line)],
            [],
            [(hour, line), (hour + 2.5, line | {"value": 90})],
            [(hour, line | {"value": None, "quality": "missing"})],
            [(hour, line | {"timestamp": (time + timedelta(minutes=7)).isoformat()})],
        ]
        lines += chance.choice(faults) if chance.random() < 0.1 else [(hour, line)]
    file.write_text("".join(json.dumps(line) + "\n" for _, line in sorted(lines, key=lambda pair: pair[0])))
    return file


@pytest.mark.parametrize("origins", ["5h", "11:00"])
@pytest.mark.parametrize(
    ("seed", "given"), [(0, {}), (1, {"stamp": "end"}), (2, {"alerts": {"rating": 128}})]
)
def test_a_backtest_misses_nothing_in_the_records_that_it_passes_over(
    tmp_path, monkeypatch, origins, seed, given
):
    file, settings = dirty_log(tmp_path / "log.jsonl", seed), Settings(timezone="Europe/Berlin", **given)
    passed_over = []

    def with_none_punctual(*arguments):
        found = series.accepted_loads(*arguments)
        passed_over.append(found.punctual.shape[1])
        return found._replace(punctual=found.punctual[:, :0])

    quick = backtest(file, settings, origins=origins, test_days=20)
    monkeypatch.setattr(one_meter, "accepted_loads", with_none_punctual)
    slow = backtest(file, settings, origins=origins, test_days=20)
    assert (quick.to_json(), quick.to_html()) == (slow.to_json(), slow.to_html())
    assert passed_over[0] > 300


@pytest.mark.parametrize("step", [420, 900, 3600, 7200])
@pytest.mark.parametrize("offset", [0, 20, 120])
@pytest.mark.parametrize(
    "given",
    [{}, {"interval": "30m"}, {"interval": "15m"}, {"stamp": "end"}, {"cumulative": True}, {"scale": 2}],
)
def test_evenly_spaced_rows_are_accepted_as_a_meter_would_accept_each(monkeypatch, step, offset, given):
    time = int(START.timestamp()) + offset + step * np.arange(60)
    table, settings = Table(["m"], np.zeros(60, np.int32), time, np.arange(60.0) % 7), Settings(**given)

    def accepted():
        tally = Tally()
        try:
            found = series.accepted_loads(TableHistory("m", table, settings, False), settings, tally)
        except series.Unscorable as cause:
            return str(cause), tally.rejections
        return found.interval, found.time, found.value, found.weather, tally.rejections

    quick = accepted()
    monkeypatch.setattr(series, "_as_they_stand", lambda *_: None)
    np.testing.assert_equal(quick, accepted())


def test_a_tables_batches_hold_its_readings(monkeypatch):
    monkeypatch.setattr(batches, "_BATCH", 4)
    meter, weather = np.arange(10, dtype=np.int32) % 2, {"temperature": np.array([np.nan, *range(9)])}
    table = Table(["a", "b"], meter, np.arange(10) * 60, np.arange(10.0), weather, as_written=frozenset("b"))
    expected = batches.of_records(Decoded([reading]) for reading in table.readings())
    for made, wanted in zip(batches.of_table(table, Bar(dict)), expected, strict=True):
        np.testing.assert_equal(made[:-1], wanted[:-1])
        np.testing.assert_equal([*map(made.record, range(2))], [*map(wanted.record, range(2))])


def test_the_records_before_a_fault_in_a_file_are_not_lost():
    def records():
        yield Decoded([Reading("m", 60, 1.0)])
        raise UserError("cut short")

    each = batches.of_records(records())
    assert list(next(each).meters) == ["m"]
    with pytest.raises(UserError, match="cut short"):
        next(each)
