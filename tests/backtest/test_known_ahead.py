"""Inputs, external members and the weather to come, in `forecast`, `backtest`, `replay` and `feed`."""

import json
import random
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from metercast.models import Ensemble
from metercast.stream import Settings, UserError, backtest, forecast, tune
from support import json_lines, metercast
from support.histories import START, history, write_csv

HOUR = timedelta(hours=1)
PRICE, TSO = Settings(inputs=["price"]), Settings(external_members=["tso"])


def driven(days, name="price", levels=(0.1, 0.7), worth=-50, future=0):
    """An hourly load that follows something which changes at random every six hours."""
    choose = random.Random(1).choice
    frame = pd.DataFrame(history(days + future, step=HOUR), columns=["timestamp", "value"])
    frame[name] = np.repeat([choose(levels) for _ in range(len(frame) // 6)], 6)
    frame["value"] = (frame["value"] + worth * frame[name]).round(2)
    return frame


def heated(days):
    return driven(days, "temperature", (0, 4, 8), -5)


def without_last_day(frame):
    return frame.assign(value=frame["value"].iloc[:-24])


def values(result):
    [message] = result.by_meter.values()
    return message["values"]


def error(result, frame):
    return np.abs(np.array(values(result)) - frame["value"].iloc[-24:]).mean()


def readings(frame):
    rows = zip(frame["timestamp"], frame["value"], strict=True)
    return [{"meter": "m", "timestamp": time.isoformat(), "value": value} for time, value in rows]


def series(frame, name, **owner):
    timing = {"start": frame["timestamp"].iloc[0].isoformat(), "interval_seconds": 3600}
    if name == "temperature":
        return {"type": "weather", **owner, **timing, name: frame[name].tolist()}
    return {"type": "input", **owner, **timing, "name": name, "values": frame[name].tolist()}


def write_log(path, records):
    path.write_text("\n".join(map(json.dumps, records)))
    return path


class Spy:
    """Notes what it is given, where its copies can too."""

    def __init__(self):
        self.learned, self.asked = [], []

    def __deepcopy__(self, _):
        return self

    def learn_one(self, y, x=None):
        self.learned.append(x)

    def forecast(self, horizon, xs=None):
        self.asked.append(xs)
        return [0] * horizon


def test_replay_forecast_and_what_feed_sends_agree(tmp_path):
    frame = without_last_day(driven(20)).assign(tso=lambda each: 60 - 40 * each["price"])
    frame.to_csv(file := tmp_path / "site.csv", index=False)
    flags = ["--inputs", "price", "--external-members", "tso", "--scale", "2", "--publish-members"]
    replayed = metercast("replay", file, *flags).stdout
    (log := tmp_path / "log.jsonl").write_text(metercast("feed", file, *flags, "--dry-run").stdout)
    assert metercast("replay", log, *flags).stdout == replayed
    last = json_lines(replayed)[-1]
    assert last["members"]["tso"] == (2 * frame["tso"].iloc[-24:]).tolist()
    printed = metercast("forecast", file, *flags).stdout.splitlines()[1:]
    assert [float(line.split(",")[2]) for line in printed] == last["values"]


@pytest.mark.parametrize(("frame", "settings"), [(driven(60), PRICE), (heated(60), None)])
def test_the_rows_after_the_last_load_are_the_future(frame, settings):
    result = forecast(without_last_day(frame), settings)
    assert result.by_meter["readings"]["start"] == "2025-05-01T00:00:00Z"
    assert error(result, frame) < 0.5 * error(forecast(frame.iloc[:-24], settings), frame)


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_the_tables_own_weather_is_announced_as_in_replay(tmp_path, stamp):
    without_last_day(heated(12)).to_csv(file := tmp_path / "site.csv", index=False)
    last = json_lines(metercast("replay", file, "--perfect-weather", "--stamp", stamp).stdout)[-1]
    assert values(forecast(file, Settings(stamp=stamp))) == last["values"]
    moved = heated(12).assign(timestamp=lambda each: each["timestamp"] - HOUR * (stamp == "end"))
    assert values(forecast(without_last_day(moved))) == last["values"]


def test_the_future_does_not_move_a_test_span():
    frame = driven(13)
    spans = [backtest(each, PRICE) for each in (without_last_day(frame), frame.iloc[:-24])]
    assert len({(r.first_target, r.last_target, r.by_model["hwt"]) for r in spans}) == 1


@pytest.mark.parametrize("owner", [{"meter": "m"}, {"station": "uk"}])
@pytest.mark.parametrize(("frame", "name"), [(driven(30), "price"), (heated(30), "temperature")])
def test_forecast_uses_the_messages_after_the_last_reading(tmp_path, owner, frame, name):
    settings, log = Settings(inputs=["price"], station="uk"), []
    for day in range(29):
        log += [series(frame.iloc[24 * day :][:48], name, **owner), *readings(frame.iloc[24 * day :][:24])]
    log[-25] = series(
        frame.iloc[-48:].assign(**{name: [*frame[name].iloc[-48:-24], *[0] * 24]}), name, **owner
    )
    news = series(frame.iloc[-24:], name, **owner)
    in_time, late, stale = (
        values(forecast(write_log(tmp_path / "log.jsonl", records), settings))
        for records in ([*log[:-1], news, log[-1]], [*log, news], log)
    )
    assert late == in_time != stale
    for again in (log[-1], log[-9]):
        assert values(forecast(write_log(tmp_path / "log.jsonl", [*log, news, again]), settings)) == late
    corrected = log[-9] | {"value": 50}
    before, after = (
        values(forecast(write_log(tmp_path / "log.jsonl", records), settings))
        for records in ([*log[:-1], news, log[-1], corrected], [*log, news, corrected])
    )
    assert after == before


def test_forecast_takes_weather_and_meters_as_files_or_frames(tmp_path):
    frame = heated(40)
    loads = pd.concat(frame.iloc[:-24, :2].assign(meter=meter) for meter in "ab")
    weather = frame[["timestamp", "temperature"]].assign(station="7")
    meters = pd.DataFrame({"station": [7, 7, 7], "part_of": [["all"], ["all"], None]}, ["a", "b", "all"])
    listed = pl.DataFrame(
        {"meter": ["a", "b", "all"], "station": [7] * 3, "part_of": [["all"], ["all"], None]}
    )
    loads.to_csv(tmp_path / "loads.csv", index=False)
    weather.to_csv(tmp_path / "weather.csv", index=False)
    write_csv(tmp_path / "list.csv", [("a", 7, "all"), ("b", 7, "all"), ("all", 7, "")], listed.columns)
    flags = ["--weather", tmp_path / "weather.csv", "--meters", tmp_path / "list.csv"]
    printed = metercast("forecast", tmp_path / "loads.csv", *flags).stdout

    result = forecast(loads, weather=weather.set_index("timestamp"), meters=meters)
    assert result.to_csv() == printed
    assert forecast(loads, weather=pl.read_csv(tmp_path / "weather.csv"), meters=listed).to_csv() == printed
    truth = frame["value"].iloc[-24:].to_numpy()
    blind = np.abs(forecast(loads).by_meter["a"]["values"] - truth).mean()
    assert np.abs(result.by_meter["all"]["values"] - 2 * truth).mean() < 2 * 0.6 * blind
    from_files = backtest(loads, weather=tmp_path / "weather.csv", meters=tmp_path / "list.csv")
    assert backtest(loads, weather=weather, meters=meters).to_json() == from_files.to_json()
    assert list(from_files.by_meter) == ["a", "all", "b"]


def test_forecast_uses_weather_that_was_issued_after_the_last_reading():
    frame = heated(30)
    loads, weather = frame.iloc[:-24, :2], frame[["timestamp", "temperature"]]
    last = loads["timestamp"].iloc[-1]
    in_time, late = (
        forecast(loads, weather=weather.assign(issued=[START] * 29 * 24 + [issued] * 24))
        for issued in (last, last + 5 * HOUR)
    )
    assert values(late) == values(in_time) != values(forecast(loads, weather=weather.iloc[:-24]))


def test_a_series_named_for_a_channel_is_weather():
    frame = heated(10).set_index("timestamp")
    loads = frame["value"].iloc[:-24]
    found = values(forecast(loads, weather=frame["temperature"]))
    assert found == values(forecast(loads, weather=frame[["temperature"]])) != values(forecast(loads))


@pytest.mark.parametrize("argument", ["weather", "meters"])
def test_what_is_neither_a_file_nor_a_frame_is_refused(argument):
    with pytest.raises(UserError, match=f"{argument} must be a path, or a pandas or polars DataFrame"):
        forecast(history(2), **{argument: [1, 2]})


@pytest.mark.parametrize("command", [forecast, backtest, tune])
def test_a_declared_column_must_be_there(command):
    with pytest.raises(UserError, match=r"no column 'cost' .* it has timestamp, value, price"):
        command(driven(20), Settings(inputs=["cost"]))


def test_a_column_that_only_a_group_declares_may_be_absent(caplog):
    groups = {"works": {"meters": ["works-*"], "inputs": ["plan"]}}
    assert values(forecast(history(2), Settings(groups=groups))) == values(forecast(history(2)))
    assert "plan" not in caplog.text
    forecast(driven(2).iloc[:, :2].assign(meter="works-1"), Settings(groups=groups))
    assert "has no values of 'plan'" in caplog.text


def test_a_backtest_has_the_same_inputs_from_a_table_a_log_and_a_station(tmp_path):
    frame = driven(40)
    scores = backtest(frame, PRICE).by_model
    assert scores["ensemble"].mae < 0.6 * backtest(frame.iloc[:, :2]).by_model["ensemble"].mae
    at_station = Settings(inputs=["price"], station="uk")
    for owner in ({"meter": "m"}, {"station": "uk"}):
        log = write_log(tmp_path / "log.jsonl", [series(frame, "price", **owner), *readings(frame)])
        assert backtest(log, at_station).by_model == scores
    prices = write_log(tmp_path / "prices.jsonl", [series(frame, "price", station="uk")])
    assert backtest(frame.iloc[:, :2], PRICE, weather=prices).by_model == scores


def test_a_shared_price_serves_the_totals():
    frame = pd.concat(driven(40).assign(meter=meter) for meter in "ab")
    scores = backtest(frame, Settings(inputs=["price"], totals={"all": {"meters": ["a", "b"]}})).by_meter
    assert scores["all"]["ensemble"].wape == pytest.approx(scores["a"]["ensemble"].wape, rel=0.02)


@pytest.mark.parametrize("origins", ["midnight", "11:00"])
def test_an_external_member_is_scored_as_sent_and_only_where_it_spoke(tmp_path, caplog, show, origins):
    frame = driven(12).iloc[:, :2].assign(tso=lambda each: each["value"] + 4)
    frame.loc[len(frame) - 10 :, "tso"] = np.nan
    result = backtest(frame, TSO, origins=origins, test_days=2)
    assert {model: score.points for model, score in result.by_model.items() if score.points != 48} == {
        "tso": 38
    }
    theirs = result.by_model["tso"]
    assert (theirs.mae, theirs.wape) == pytest.approx(
        (4, 400 / frame["value"].iloc[-48:-10].mean()), rel=1e-4
    )
    assert "'tso' has no forecast for 10 of 48 points" in caplog.text
    assert "tso +" in str(result)
    assert "same 48 points, but tso only on the 38" in show(result).inner_text("#models")
    log = write_log(tmp_path / "log.jsonl", [series(frame.dropna(), "tso", meter="m"), *readings(frame)])
    assert backtest(log, TSO, origins=origins, test_days=2).by_model == result.by_model


def test_an_external_member_that_never_spoke_has_no_score(show):
    result = backtest(driven(9).iloc[:, :2].assign(tso=np.nan), TSO)
    assert (result.by_model["tso"].points, result.by_model["tso"].mae) == (0, None)
    assert "only on the 0" in show(result).inner_text("#models")


def test_an_external_member_may_be_the_rival_too():
    frame = driven(12).iloc[:, :2].assign(tso=lambda each: each["value"] + 4)
    result = backtest(frame, Settings(external_members=["tso"], rival_column="tso", scale=10))
    assert result.by_model["tso"].mae == pytest.approx(40)
    assert (
        result.by_model["ensemble"]
        == backtest(frame, TSO.model_copy(update={"scale": 10})).by_model["ensemble"]
    )


def test_a_planners_rival_is_scaled_once():
    frame = pd.DataFrame({"year": range(2010, 2020), "value": range(100, 110), "ours": range(102, 112)})
    assert backtest(frame, Settings(rival_column="ours", scale=10)).by_model["ours"].mae == 20


@pytest.mark.parametrize("origins", ["6h", "11:00"])
def test_a_forecaster_gets_the_inputs_in_x_and_xs(origins):
    frame, spy = driven(10, future=3).assign(tso=7.5), Spy()
    frame.loc[[50, *range(240, 312)], "value"] = frame.loc[230, "price"] = np.nan
    settings = Settings(inputs=["price"], external_members=["tso"])
    backtest(frame, settings, forecasters={"spy": spy}, origins=origins)
    rows = {row["timestamp"]: row for row in frame.to_dict("records")}
    assert len(spy.learned) > 200
    assert spy.asked
    for x in (*spy.learned, *(x for xs in spy.asked for x in xs)):
        price = rows[x["time"]]["price"]
        assert x == {"time": x["time"], "tso": 7.5} | ({} if np.isnan(price) else {"price": price})


def test_the_librarys_ensemble_reads_its_inputs_in_a_backtest():
    ensembles = {
        name: Ensemble(interval=HOUR, inputs=own) for name, own in (("told", ["price"]), ("blind", []))
    }
    scores = backtest(driven(40), PRICE, forecasters=ensembles, origins="midnight").by_model
    assert scores["told"].mae == pytest.approx(scores["ensemble"].mae, rel=0.05)
    assert scores["told"].mae < 0.6 * scores["blind"].mae


def test_a_forecaster_is_not_shown_an_input_before_it_was_sent(tmp_path):
    frame, spy = driven(10), Spy()
    log = [
        *readings(frame.iloc[:-30]),
        series(frame.iloc[-60:], "price", meter="m"),
        *readings(frame.iloc[-30:]),
    ]
    file = write_log(tmp_path / "log.jsonl", log)
    backtest(file, PRICE, forecasters={"spy": spy}, origins="midnight", test_days=2)
    assert [[x.get("price") for x in xs] for xs in spy.asked] == [[None] * 24, frame["price"].tolist()[-24:]]
