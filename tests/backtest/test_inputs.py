"""Pairs, many meters, and planners' tables."""

import json
from datetime import date, timedelta
from statistics import fmean
from zoneinfo import ZoneInfo

import pytest

from metercast.stream import Settings, UserError, backtest
from support import json_lines, metercast
from support.histories import HALF_HOUR, history, write_csv, write_fleet

BERLIN = Settings(timezone="Europe/Berlin")


@pytest.mark.parametrize(
    "spell",
    [
        pytest.param(lambda time: time, id="aware"),
        pytest.param(lambda time: time.astimezone(ZoneInfo("Asia/Tokyo")), id="another zone"),
        pytest.param(lambda time: time.isoformat(), id="text"),
        pytest.param(lambda time: time.timestamp(), id="epoch"),
        pytest.param(
            lambda time: time.astimezone(ZoneInfo("Europe/Berlin")).replace(tzinfo=None), id="local"
        ),
    ],
)
def test_pairs_score_as_the_file_does(tmp_path, spell):
    readings = history(30)[-480:]
    expected = backtest(write_csv(tmp_path / "m.csv", readings), BERLIN).by_model
    assert backtest(((spell(time), value) for time, value in readings), BERLIN).by_model == expected


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([1.0, 2.0], r"\(time, number\) pairs"),
        ([("2025-01-01", "lots")], "lots"),
        ([], "the list of readings"),
    ],
)
def test_bad_pairs_are_refused(pairs, message):
    with pytest.raises(UserError, match=message):
        backtest(pairs)


def test_each_meter_scores_as_it_would_alone_with_its_groups_settings(tmp_path):
    meters = {"feeder": history(12), "home": history(12, step=HALF_HOUR / 2, seed=1)}
    settings = Settings(groups={"homes": {"meters": ["h*"], "profile": "compact", "hwt": {"day": 0.5}}})
    result = backtest(write_fleet(tmp_path / "f.csv", meters), settings, origins="3h")
    home = backtest(meters["home"], Settings(profile="compact", hwt={"day": 0.5}), origins="3h")
    assert result.by_meter == {
        "feeder": backtest(meters["feeder"], origins="3h").by_model,
        "home": home.by_model,
    }
    assert set(result.by_model) == set(home.by_model)
    assert result.by_lead["30m"]["hwt"].points == 2 * result.by_lead["15m"]["hwt"].points


def test_a_short_meter_is_named_and_the_rest_go_on(tmp_path, caplog):
    result = backtest(write_fleet(tmp_path / "f.csv", {"new": history(2), "old": history(9)}))
    assert (list(result.by_meter), list(result.skipped)) == (["old"], ["new"])
    assert "Left out 1 of 2 meters: 'new' is too short" in caplog.text


def test_a_file_of_short_meters_is_refused(tmp_path):
    with pytest.raises(UserError, match=r"none of the 2 meters of f\.csv can be tested: 'a' is too short"):
        backtest(write_fleet(tmp_path / "f.csv", {"a": history(2), "b": history(2)}))


def test_daily_totals_score_the_weighted_mean_and_the_baselines():
    days = [(date(2025, 1, 1) + timedelta(days=day), 1000 + 9 * day) for day in range(30)]
    result = backtest(days)
    assert (result.model, result.origins, list(result.by_lead)) == ("mv", 10, ["day"])
    behind = {"wma": 6 * 1 + 2 * 2 + 1 * 3, "last_day": 9, "last_week": 63, "trend": 0}
    assert {name: result.by_model[name].mae for name in behind} == pytest.approx(behind, abs=1e-6)


def test_monthly_totals_with_a_month_missing(tmp_path):
    rows = [
        (f"{2020 + n // 12}-{n % 12 + 1:02}", 500 + 10 * (n % 12) + n // 12) for n in range(36) if n != 29
    ]
    scores = backtest(write_csv(tmp_path / "m.csv", rows, ("month", "GWh"))).by_model
    assert (scores["last_year"].points, scores["last_year"].mae) == (10, 1)


def test_annual_totals_score_as_replays_messages_do(tmp_path):
    totals = {year: round(70 * 1.08 ** (year - 1995) + year % 3, 2) for year in range(1995, 2011)}
    file = write_csv(tmp_path / "y.csv", totals.items(), ("year", "energy"))
    forecasts = {int(m["start"][:4]): m["value"] for m in json_lines(metercast("replay", file).stdout)}
    score = json.loads(backtest(file, test_from="2008").to_json())["by_model"]["mv"]
    assert score["mae"] == pytest.approx(fmean(abs(forecasts[y] - totals[y]) for y in (2008, 2009, 2010)))


@pytest.mark.parametrize(
    ("years", "origins", "message"),
    [(3, None, "it takes 4 years, and has 3"), (9, "midnight", "a total a year")],
)
def test_totals_that_cannot_be_tested_are_refused(tmp_path, years, origins, message):
    file = write_csv(tmp_path / "y.csv", [(2000 + n, 50.5 + n) for n in range(years)], ("year", "energy"))
    with pytest.raises(UserError, match=message):
        backtest(file, origins=origins)
