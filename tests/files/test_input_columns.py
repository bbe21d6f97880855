"""Columns of inputs and external members, and the rows after the last load."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from metercast.stream import Settings, UserError
from metercast.stream._offline.feed import file_records
from metercast.stream._offline.table_inputs import input_messages
from support.histories import history, write_csv

PRICE = {"inputs": ["price"]}


@pytest.fixture
def sent(read):
    """Each message as its meter, name, first time of day in UTC, minutes a value, and values."""

    def messages(content, **settings):
        return [
            (
                each.meter,
                each.name,
                f"{datetime.fromtimestamp(each.start, UTC):%H:%M}",
                each.interval // 60,
                [None if np.isnan(value) else value for value in each.values],
            )
            for each in input_messages(read(content, **settings), Settings(**settings))
        ]

    return messages


def hours(titles, *rows, first=8):
    return "\n".join([f"time,{titles}", *(f"2025-01-06T{first + n:02}:00Z,{r}" for n, r in enumerate(rows))])


def fed(path, meters=None, **settings):
    records = file_records(str(path), Settings(**settings), False, None, False, None, meters)
    return [json.loads(value) for _, value in records]


def test_a_blank_is_unknown_and_a_row_with_no_load_gives_its_input(read, sent, caplog):
    text = hours("load,price", ",1", "10,2", ",3", "12,", "13,5", ",6", ",7")
    assert sent(text, **PRICE) == [("site", "price", "08:00", 60, [1, 2, 3, None, 5, 6, 7])]
    assert read(text, **PRICE).value.tolist() == [10, 12, 13]
    assert "3 readings of 1 meter (site), every 1h" in caplog.text
    assert "12:00 UTC, then 2 rows of the future" in caplog.text
    assert "skipped: 2 with no value" in caplog.text


@pytest.mark.parametrize("name", ["load kW", "site", "Temp", "period", "NMI"])
def test_a_declared_column_has_no_other_role(read, sent, name):
    text = hours(f"{name},demand", "1,10", "2,11", "1,12", "2,14")
    table = read(text, inputs=[name])
    assert (table.meters, table.value.tolist(), table.weather) == (["site"], [10, 11, 12, 14], {})
    assert sent(text, inputs=[name]) == [("site", name, "08:00", 60, [1, 2, 1, 2])]


def test_a_declared_column_cannot_be_named_as_the_load(read):
    with pytest.raises(UserError, match="price is declared as an input"):
        read(hours("load,price", "1,2", "3,4"), value_column="price", **PRICE)


def test_the_decimal_mark_and_the_zone_are_those_of_the_loads(sent):
    clocks = ("01:00", "02:00", "02:00", "03:00", "04:00")
    rows = (f"26.10.2025 {clock};{'1,5' * (n < 2)};0,{n + 1}" for n, clock in enumerate(clocks))
    found = sent("\n".join(["Zeit;Last;Price", *rows]), timezone="Europe/Berlin", **PRICE)
    assert [value for *_, values in found for value in values] == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert found[0][2:4] == ("23:00", 60)


@pytest.mark.parametrize("settings", [{"stamp": "end"}, {"cumulative": True}])
def test_beside_an_end_or_a_register_a_value_is_for_the_interval_before(sent, settings):
    text = hours("load,price", "100,1", "102,2", "105,3", ",4")
    assert sent(text, **settings, **PRICE) == [("site", "price", "07:00", 60, [1, 2, 3, 4])]


@pytest.mark.parametrize(("keep", "price"), [("first", 2), ("last", 9)])
def test_a_repeated_row_is_settled_with_its_load(sent, keep, price):
    text = hours("load,price", "10,1", "11,2", "12,3") + "\n2025-01-06T09:00Z,15,9"
    assert sent(text, repeats=keep, **PRICE) == [("site", "price", "08:00", 60, [1, price, 3])]


def test_the_rows_of_a_sum_that_lack_a_part_give_their_inputs(read, sent):
    text, settings = hours("a,b,price", "1,2,5", "1,,6", "3,4,7", ",,8"), {"value_column": "a+b", **PRICE}
    assert read(text, **settings).value.tolist() == [3, 7]
    assert sent(text, **settings) == [("site", "price", "08:00", 60, [5, 6, 7, 8])]


@pytest.mark.parametrize(("measures", "theirs"), [("power", [3000, 7000]), ("energy", [6000, 14000])])
@pytest.mark.parametrize(("stamp", "late"), [("start", 0), ("end", 30)])
def test_samples_are_resampled_and_only_an_external_member_is_scaled(sent, measures, theirs, stamp, late):
    first = datetime(2025, 1, 6, 8, late, tzinfo=UTC)
    rows = (f"{first + n * timedelta(minutes=30)},5,{n + 1},{2 * n + 2}" for n in range(4))
    settings = {"resample": True, "interval": "1h", "scale": 1000, "measures": measures, "stamp": stamp}
    assert sent("\n".join(["time,load,price,tso", *rows]), external_members=["tso"], **PRICE, **settings) == [
        ("site", "price", "08:00", 60, [1.5, 3.5]),
        ("site", "tso", "08:00", 60, theirs),
    ]


def quarters(cells, late=0):
    first = datetime(2025, 1, 6, 8, late, tzinfo=UTC)
    rows = (f"{first + n * timedelta(minutes=15)},5,{cell}" for n, cell in enumerate(cells))
    return "\n".join(["time,load,x", *rows])


@pytest.mark.parametrize(
    ("settings", "share", "note"),
    [
        ({"inputs": ["x"], "measures": "energy"}, 1, "holds for 1h"),
        ({"external_members": ["x"]}, 1, "holds for 1h"),
        ({"external_members": ["x"], "measures": "energy"}, 0.25, "is the energy of 1h"),
    ],
)
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_hourly_cells_on_finer_rows_hold_for_their_hour(sent, caplog, settings, share, note, stamp):
    hourly, ends = [4, 8, 12, 16, 20, 24, 28, None, 32], stamp == "end"
    cells = [cell for value in hourly for cell in [value or "", "", "", ""][:: -1 if ends else 1]]
    text, settings = quarters(cells, 15 * ends), settings | {"stamp": stamp}
    expected = [value and value * share for value in hourly for _ in range(4)]
    assert sent(text, **settings) == [("site", "x", "08:00", 15, expected)]
    assert f"each value of x {note}" in caplog.text
    assert "mostly blank" not in caplog.text
    assert sent(text, **settings, resample=True, interval="1h") == [("site", "x", "08:00", 60, hourly)]


def test_a_column_may_go_from_hourly_cells_to_one_a_row(sent):
    [(*_, values)] = sent(quarters([1, "", "", ""] * 8 + [2] * 8 + ["", 3]), inputs=["x"])
    assert values == [1] * 32 + [2] * 8 + [None, 3]
    energy = {"external_members": ["x"], "measures": "energy"}
    [(*_, values)] = sent(quarters([2] * 3 + [4, "", "", ""] * 16), **energy)
    assert values == [2] * 3 + [1] * 64


@pytest.mark.parametrize("cells", [[1, *[""] * 7] * 8, [1, "", "", 2, "", "", "", "", 3, ""] * 5])
def test_other_sparse_cells_hold_for_their_row_with_a_warning(sent, caplog, cells):
    [(*_, values)] = sent(quarters(cells), inputs=["x"])
    assert values == [cell or None for cell in cells[: len(values)]]
    assert "x is mostly blank" in caplog.text


def test_a_lost_row_of_a_forecast_of_energy_counts_at_the_mean(sent):
    text = "\n".join(row for row in quarters([10, 20, 0, 60] + [1] * 4).splitlines() if "08:30" not in row)
    settings = {"resample": True, "interval": "1h", "measures": "energy", "external_members": ["x"]}
    assert sent(text, **settings) == [("site", "x", "08:00", 60, [120, 4])]


def test_a_plan_may_be_true_or_false_and_other_words_are_named(read, sent, caplog):
    text = hours("load,plan", "1,True", "2,false", "3,high", "4,1")
    assert sent(text, inputs=["plan"]) == [("site", "plan", "08:00", 60, [1, 0, None, 1])]
    assert "plan is not a number in 1 of its cells, such as 'high'" in caplog.text
    with pytest.raises(UserError, match="plan is not a number in 24 of its cells"):
        read(hours("load,plan", *["1,high", "2,low"] * 12, first=0), inputs=["plan"])


def test_a_price_may_have_its_currency(sent):
    text = hours("load,price", "1,$0.11", "2,-$0.02", "3,0.3 €")
    assert sent(text, **PRICE) == [("site", "price", "08:00", 60, [0.11, -0.02, 0.3])]


def test_each_column_of_loads_gets_the_names_of_its_group(sent):
    groups = {"works": {"meters": ["m2"], "inputs": ["price", "plan"]}}
    text = hours("m1,m2,price,plan", "1,2,5,0", "3,,6,1", "2,1,7,1")
    assert sent(text, groups=groups, **PRICE) == [
        ("m1", "price", "08:00", 60, [5, 6, 7]),
        ("m2", "price", "08:00", 60, [5, 6, 7]),
        ("m2", "plan", "08:00", 60, [0, 1, 1]),
    ]


def test_feed_sends_each_value_once_and_ten_to_fourteen_days_ahead(tmp_path):
    rows = [(time, load, n) for n, (time, load) in enumerate(history(40))]
    now, prices = rows[0][0], []
    for record in fed(write_csv(tmp_path / "a.csv", rows, ("timestamp", "value", "price")), **PRICE):
        if record.get("type") == "input":
            prices += record["values"]
        else:
            now = datetime.fromisoformat(record["timestamp"])
            ahead = rows[len(prices) - 1][0] - now
            assert ahead >= timedelta(days=10) or len(prices) == len(rows)
            assert ahead < timedelta(days=14)
    assert (prices, now) == (list(range(len(rows))), rows[-1][0])


def test_feed_only_warns_of_a_column_that_is_not_there(tmp_path, caplog):
    assert len(fed(write_csv(tmp_path / "a.csv", history(1)), **PRICE)) == 48
    assert "a.csv has no values of 'price'" in caplog.text


def test_a_total_gets_what_its_meters_agree_on_and_what_its_own_rows_say(tmp_path, caplog):
    cells = {"a": (1, 5, 0, 9), "b": (2, 5, 1, 9), "south": ("", "", "", 3), "ghost": ("", 5, 1, 9)}
    rows = [(time, meter, *own) for time, _ in history(0.125) for meter, own in cells.items()]
    file = write_csv(tmp_path / "a.csv", rows, ("timestamp", "meter", "value", "price", "plan", "tso"))
    (meters := tmp_path / "meters.csv").write_text("meter,part_of\na,north;south\nb,north")
    records = fed(file, str(meters), inputs=["price", "plan"], external_members=["tso"])
    inputs = {(r["meter"], r["name"]): r["values"] for r in records if r.get("type") == "input"}
    assert {key: values for key, values in inputs.items() if key[0] not in "ab"} == {
        ("north", "price"): [5] * 6,
        ("south", "price"): [5] * 6,
        ("south", "tso"): [3] * 6,
    }
    assert "'plan' differs from meter to meter" in caplog.text


def test_a_file_of_nothing_but_input_messages_is_fed(tmp_path):
    message = {"type": "input", "station": "uk", "start": "2025-01-06T00:00:00Z", "interval_seconds": 1800}
    message |= {"name": "price", "values": [0.1, None, 0.3]}
    (file := tmp_path / "prices.json").write_text(json.dumps(message))
    assert fed(file, **PRICE) == [message | {"relay": False}]


def test_weather_with_no_column_of_stations_is_reported_under_its_stations_name(tmp_path, caplog):
    caplog.set_level("INFO", "metercast")
    (file := tmp_path / "weather.csv").write_text(hours("temperature", 1, 2))
    [(key, _)] = file_records(None, Settings(station="Heathrow"), False, None, False, str(file))
    assert key == b"Heathrow"
    assert "for 1 station (Heathrow)" in caplog.text
