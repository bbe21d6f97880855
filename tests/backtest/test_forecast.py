"""`metercast forecast`, and the function behind it."""

import csv
import io
import json
from datetime import UTC, datetime, timedelta

import pytest

from metercast.stream import Settings, UserError, forecast
from metercast.stream._codecs.spreadsheet import as_text
from support import json_lines, metercast
from support.histories import START, history, write_csv, write_fleet

MARKUP = '</script><img src=x onerror="document.title=1"> $data'
BERLIN = Settings(timezone="Europe/Berlin")


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_command_prints_the_last_forecast_of_a_replay_in_local_time(tmp_path):
    file, plot = write_csv(tmp_path / "site.csv", history(27)), tmp_path / "plot.html"
    flags = ["--timezone", "Europe/Berlin", "--horizon", "3h"]
    done = metercast("forecast", file, *flags, "--plot", plot)
    last = json_lines(metercast("replay", file, *flags, "--from", "2025-03-29").stdout)[-1]

    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("meter,timestamp,forecast,0.05,0.95\nsite,2025-03-30T01:00:00+01:00,")
    rows = rows_of(done.stdout)
    assert [row["timestamp"][11:] for row in rows[1:3]] == ["01:30:00+01:00", "03:00:00+02:00"]
    assert [float(row["forecast"]) for row in rows] == last["values"]
    assert [float(row["0.95"]) for row in rows] == last["quantiles"]["0.95"]
    assert "Forecast from site.csv" in plot.read_text()


def test_each_meter_is_forecast_from_its_own_end_with_its_own_settings(tmp_path):
    file = write_fleet(tmp_path / "fleet.csv", {"a": history(30), "b": history(9), "lone": history(30)[:1]})
    groups = {"far": {"meters": ["b"], "timezone": "Asia/Tokyo", "quantiles": [0.5], "horizon": "1h"}}
    result = forecast(file, Settings(groups=groups))
    rows = rows_of(result.to_csv())
    assert list(rows[0]) == ["meter", "timestamp", "forecast", "0.05", "0.5", "0.95"]
    assert (len(rows), rows[0]["timestamp"], rows[0]["0.5"]) == (50, "2025-04-02T00:00:00+00:00", "")
    assert (rows[-1]["meter"], rows[-1]["timestamp"], rows[-1]["0.95"]) == (
        "b",
        "2025-03-12T09:30:00+09:00",
        "",
    )
    assert list(result.skipped) == ["lone"]
    assert str(result.to_pandas()["timestamp"].dt.tz) == "UTC"
    assert str(result).endswith("and 38 rows more")


def test_json_lines_that_are_all_history_are_forecast(tmp_path):
    lines = ({"meter": "m", "timestamp": str(t), "value": v, "history": True} for t, v in history(9))
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, lines)))
    assert (
        forecast(tmp_path / "log.jsonl").by_meter["m"]["values"]
        == forecast(history(9)).by_meter["readings"]["values"]
    )


def test_a_stray_time_far_ahead_does_not_move_the_forecast():
    result = forecast([*history(9), (START + timedelta(days=3000), 100)])
    assert result.by_meter["readings"]["start"] == "2025-03-12T00:00:00Z"


def test_a_table_of_months_gives_the_next_month():
    months = [(datetime(2024, month, 1, tzinfo=UTC).date(), 310) for month in (1, 2, 3, 4, 5, 6, 7)]
    [row] = rows_of(forecast(months, BERLIN).to_csv())
    assert (row["timestamp"], float(row["forecast"])) == (
        "2024-08-01T00:00:00+02:00",
        pytest.approx(310, rel=0.03),
    )


def test_a_file_with_nothing_to_learn_is_an_error(tmp_path):
    (tmp_path / "log.jsonl").write_text('{"meter": "m", "timestamp": "2025-01-01T00:00:00Z", "value": 1}\n')
    with pytest.raises(UserError, match="no two readings"):
        forecast(tmp_path / "log.jsonl")


@pytest.mark.parametrize(
    "name",
    [
        "=1+1",
        "+49 30",
        "-x",
        "@SUM(A1)",
        " =cmd",
        "\t1",
        "00123",
        "541448820000012345",
        "1E5",
        "1.10",
        "3-4",
        "MAR1",
        "1-Sep",
        "12:30",
        "TRUE",
    ],
)
def test_an_id_that_a_spreadsheet_would_change_is_marked_as_text(name):
    assert as_text(name) == f"'{name}"


@pytest.mark.parametrize("name", ["feeder-7", "17", "MAC000002", "Market 1", "E1", "Zürich", "a=b"])
def test_any_other_id_is_left_alone(name):
    assert as_text(name) == name


def test_ids_are_text_in_the_csv_and_as_they_were_in_a_frame(tmp_path):
    ids = ["00123", "=1+1", 'a,"b', "x;=1+1"]
    result = forecast(
        write_fleet(tmp_path / "ids.csv", dict.fromkeys(ids, history(1))), Settings(horizon="30m")
    )
    assert [row["meter"] for row in rows_of(result.to_csv())] == ["'00123", "'=1+1", 'a,"b', "x;=1+1"]
    assert '"x;=1+1"' in result.to_csv()
    assert result.to_polars()["meter"].to_list() == ids


def test_the_page_draws_each_meter_on_its_own_clock(show, tmp_path):
    file = write_fleet(tmp_path / "fleet.csv", {MARKUP: history(27), "b": history(2)})
    result = forecast(file, BERLIN.model_copy(update={"unit": "kW"}))
    page = show(result)
    assert page.inner_text("#trace h2") == MARKUP
    assert page.locator("#trace svg .line").count() == 2
    times = [row.split("\t")[0] for row in page.locator("#values tbody tr").all_inner_texts()]
    assert times[1:3] == ["Sun 30 Mar 2025 01:30", "Sun 30 Mar 2025 03:00"]
    assert f"{max(result.by_meter[MARKUP]['values']):.1f} kW" in page.inner_text("#headlines")
    page.select_option("#past", "7")
    page.select_option("#meter", index=1)
    assert "rough forecast" in page.inner_text("#trace .note")


def test_the_page_gives_the_peak_of_each_local_day(show):
    result = forecast(history(27), BERLIN.model_copy(update={"horizon": timedelta(days=7)}))
    days = {}
    for each in rows_of(result.to_csv()):
        days.setdefault(each["timestamp"][:10], []).append(
            (float(each["forecast"]), each["timestamp"][11:16])
        )
    peaks = [max(day, key=lambda point: point[0]) for day in days.values()]
    page = show(result)
    rows = [row.split("\t") for row in page.locator("#days tbody tr").all_inner_texts()]
    assert [row[1:3] for row in rows] == [[f"{value:.1f}", time] for value, time in peaks]
    assert [rows[at][0] for at in (0, 1, -1)] == [
        "Sun 30 Mar, from 01:00",
        "Mon 31 Mar",
        "Sun 6 Apr, until 02:00",
    ]
    assert page.locator("text.peak").all_text_contents() == [row[1] for row in rows]
    page.locator("#trace svg").press("End")
    assert page.inner_text("#trace .tip").startswith("Sun 6 Apr 2025 01:30")


def test_the_page_gives_a_rated_meters_chance_of_an_overload(show):
    assert "overload" not in show(forecast(history(9), BERLIN)).inner_text("#headlines")
    page = show(forecast(history(9), BERLIN.model_copy(update={"alerts": {"rating": 1}})))
    assert page.locator(".headline").last.inner_text().split("\n")[:2] == ["Chance of an overload", "100 %"]


def test_the_page_draws_a_table_of_years(show):
    page = show(forecast([(f"{year}-01-01", 10 * (year - 2000)) for year in range(2010, 2020)]))
    assert page.inner_text("#headlines").split()[:2] == ["Next", "year"]
    assert page.locator("#trace svg circle").count() >= 1


def test_the_page_draws_the_forecast_without_adjustments_and_the_csv_keeps_its_columns(show, tmp_path):
    result = forecast(write_fleet(tmp_path / "fleet.csv", dict.fromkeys("abc", history(2))))
    adjustment = [0] * 20 + [-40] * 8 + [0] * 20
    result.by_meter["a"] |= {"values": [100 + change for change in adjustment], "adjustment": adjustment}
    result.by_meter["b"]["adjustment"] = adjustment[1:]
    assert result.to_csv().startswith("meter,timestamp,forecast,0.05,0.95\n")
    page = show(result)
    lines, entry = page.locator("#trace svg .line"), page.get_by_role("button", name="without adjustments")
    points = [point.split(",") for point in lines.first.get_attribute("d").strip("M").split("L")]
    assert (lines.count(), len(points)) == (3, 10)
    page.locator("#trace svg").hover(position={"x": float(points[4][0]), "y": 100})
    assert "forecast60.00without adjustments100.0" in page.text_content("#trace .tip")
    entry.click()
    assert lines.count() == 2
    entry.click()
    for meter in "bc":
        page.select_option("#meter", meter)
        assert (lines.count(), entry.count()) == (2, 0)
