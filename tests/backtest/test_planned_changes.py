"""Adjustments and dated `meter` messages in files: `replay`, `feed`, `forecast` and `backtest`."""

import json
from statistics import fmean

import pytest

from metercast.stream import Settings, backtest, forecast
from support import json_lines, metercast
from support.adjustments import adjustment, assert_added, between, changed, targets
from support.engine import DAY, HOUR, MONDAY, Stream, reading, readings, seconds, stamp
from support.stations import solar_readings, sunshine
from support.totals import NAMES, fleet, hours, listing

END = MONDAY + 3 * DAY
SPAN = END + 16 * HOUR, END + 20 * HOUR
COMPACT = Settings(profile="compact")
TOTALS = Settings(profile="compact", totals={"north": {"meters": NAMES[:2]}, "all": {"meters": ["north"]}})


@pytest.fixture
def written(tmp_path):
    def write(*records, name="log.jsonl"):
        (tmp_path / name).write_text("".join(f"{json.dumps(record)}\n" for record in records))
        return tmp_path / name

    return write


def test_replay_of_a_file_and_of_its_feed_give_the_engines_messages(written):
    plans = [
        adjustment(MONDAY + DAY, None, 50),
        adjustment(MONDAY + 5 * HOUR, None, id=None, values=[1, 2, 3], interval_seconds=HOUR),
        adjustment(MONDAY + 9 * HOUR, MONDAY + 11 * HOUR, -5, id="b"),
        {"type": "adjustment", "meter": "m", "id": "b", "value": 0},
        listing("m", rating=900, start="2025-01-07T06:00"),
    ]
    # A record of several meters is taken apart and written anew.
    records = [[*plans, reading(MONDAY, meter="other")], *readings(2)]
    file, expected = written(*records), Stream(profile="compact").forecasts(*records)
    assert {"adjustment", "rating"} <= expected[-1].keys()
    fed = metercast("feed", file, "--dry-run", check=True).stdout
    for source, piped in ((file, None), ("-", fed)):
        done = metercast("replay", source, "--profile", "compact", input=piped, check=True)
        assert json_lines(done.stdout) == expected


def test_a_file_of_adjustments_alone_can_be_fed(written):
    order = adjustment(*SPAN, -100)
    assert json_lines(metercast("feed", written(order), "--dry-run", check=True).stdout) == [order]


@pytest.mark.parametrize("resample", [False, True])
def test_forecast_shows_one_that_follows_the_last_reading(written, resample):
    records = readings(3, interval=600) if resample else readings(3)
    settings = Settings(profile="compact", resample=resample, interval="30m")
    plans = adjustment(*SPAN, -7), adjustment(*SPAN, -100)
    ours, twin = (forecast(written(*records, *more), settings).by_meter["m"] for more in (plans, ()))
    assert_added([ours], [twin], between(*SPAN, -100))


def test_forecast_takes_them_from_a_pipe(written):
    lines = written(*readings(3), adjustment(*SPAN, -1000)).read_text()
    rows = metercast("forecast", "-", "--profile", "compact", input=lines, check=True).stdout.splitlines()
    assert [float(row.split(",")[2]) < 0 for row in rows[1:]] == [False] * 32 + [True] * 8 + [False] * 8


@pytest.mark.parametrize("order", ["timestamp", "meter"])
def test_forecast_shows_them_in_totals(written, order):
    records = sorted(fleet(hours(0, 3), NAMES[:3]), key=lambda each: each[order])
    plans = adjustment(*SPAN, -100, "feeder-1"), adjustment(*SPAN, -20, "north")
    ours, twin = (forecast(written(*records, *more), TOTALS).by_meter for more in (plans, ()))
    for total in ("north", "all"):
        assert_added([ours[total]], [twin[total]], between(*SPAN, -120))


def test_forecast_shows_a_move_that_follows_the_last_reading(written):
    records, move = fleet(hours(0, 3), NAMES[:3]), listing("feeder-3", part_of="north", start=stamp(SPAN[0]))
    ours, twin = (forecast(written(*records, *more), TOTALS).by_meter for more in ([move], ()))
    added = [0] * 16 + twin["feeder-3"]["values"][16:]
    moved = [a - b for a, b in zip(ours["north"]["values"], twin["north"]["values"], strict=True)]
    assert moved == pytest.approx(added, rel=0.02)


@pytest.mark.parametrize("origins", [None, "11:00"])
def test_backtest_scores_an_obeyed_order_as_no_error(written, origins):
    records, spans = readings(24), [(SPAN[0] + day * DAY, SPAN[1] + day * DAY) for day in range(20)]
    twin = backtest(written(*records), COMPACT, origins=origins).by_model["ensemble"]
    for span in spans:
        records = changed(records, between(*span, -100))
    orders = [adjustment(*span, -100, id=None) for span in spans]
    ours = backtest(written(*orders, *records), COMPACT, origins=origins).by_model["ensemble"]
    assert (ours.points, ours.mae) == (twin.points, pytest.approx(twin.mae, rel=1e-3))


def test_backtest_rejects_what_the_engine_does_and_no_more(written, caplog):
    records = []
    for number, record in enumerate(readings(24)):
        time = seconds(record["timestamp"])
        dated = listing("m", rating=900 + number, start=stamp(time + HOUR))
        records += [record, adjustment(time, time + HOUR, 0.5, id=None), dated]
    backtest(written(*records, adjustment(MONDAY, MONDAY + HOUR, 5)), COMPACT)
    assert "Rejected: 1 bad_adjustment." in caplog.text


def test_backtest_of_totals_scores_the_forecasts_of_replay(written):
    span, first = (MONDAY + 19 * DAY, MONDAY + 19 * DAY + 6 * HOUR), MONDAY + 16 * DAY
    records = changed(fleet(hours(0, 24), NAMES[:3]), between(*span, -200), "feeder-1")
    records.insert(3 * (24 * 19 + 3), adjustment(*span, -200, "feeder-1"))
    records.insert(3 * 24 * 17, adjustment(MONDAY + 18 * DAY, None, 30, "north"))
    records.insert(3 * 24 * 17, listing("feeder-3", part_of="north", start=stamp(MONDAY + 21 * DAY)))
    file = written(*(listing(meter, part_of="north") for meter in NAMES[:2]), *records)
    messages = json_lines(metercast("replay", file, "--profile", "compact", check=True).stdout)
    own = {seconds(each["origin"]): each for each in reversed(messages) if each["meter"] == "north"}
    actual = {time: each["actual"] for time, each in own.items()}
    for time in range(span[0], span[0] + 3 * HOUR, HOUR):  # the total had published estimates for these
        actual[time] = sum(
            r["value"] for r in records if r.get("timestamp") == stamp(time) and r["meter"] < NAMES[2]
        )
    errors = [
        abs(value - actual[time])
        for origin, each in own.items()
        if first - HOUR <= origin < MONDAY + 23 * DAY
        for time, value in zip(targets(each), each["values"], strict=True)
    ]
    score = backtest(file, COMPACT, test_from=stamp(first)[:10], origins="1h").by_meter["north"]["ensemble"]
    assert (score.points, score.mae) == (len(errors), pytest.approx(fmean(errors), rel=1e-4))


def test_backtest_follows_a_dated_station_in_the_meter_list(written, tmp_path):
    start, records = MONDAY + 20 * DAY, [sunshine(MONDAY, 24 * 26), *solar_readings(24)]
    (meters := tmp_path / "meters.csv").write_text(f"meter,station,start\nm,sky,\nm,far,{stamp(start)}\n")
    messages = listing("m", station="sky"), listing("m", station="far", start=stamp(start))
    listed = backtest(written(*records), COMPACT, meters=meters).by_model
    assert listed == backtest(written(*messages, *records), COMPACT).by_model
    assert listed != backtest(written(messages[0], *records), COMPACT).by_model
