"""The report, in headless Chromium."""

from datetime import date, timedelta

import pytest

from metercast.stream import Settings, backtest
from support.histories import START, Constant, history, write_fleet

MARKUP = '</script><img src=x onerror="document.title=1"> $data'
BAD_DAY = START + timedelta(days=24)  # Thursday 27 March


@pytest.fixture(scope="module")
def result():
    """Load is half as high again from 10:00 to 16:00 on one day."""
    raised = {BAD_DAY + timedelta(hours=10, minutes=minutes) for minutes in range(0, 360, 30)}
    readings = [(time, value * (1.5 if time in raised else 1)) for time, value in history(30)]
    settings = Settings(timezone="Europe/London", extra_holidays=[date(2025, 3, 27)], unit="MW")
    return backtest(readings, settings, test_days=16)


def cells(page, section):
    return [row.split("\t") for row in page.locator(f"{section} tbody tr").all_inner_texts()]


def tip(page, chart, share):
    """The tooltip's lines, with the pointer this share of the way across."""
    svg = page.locator(f"{chart} svg")
    svg.hover(position={"x": 1 + share * (svg.bounding_box()["width"] - 2), "y": 50})
    return [line for line in page.inner_text(f"{chart} .tip").splitlines() if line]


def test_the_table_and_headline_show_the_results_figures(show, result):
    page = show(result)
    wape = {row[0].split()[0]: float(row[5]) for row in cells(page, "#models")}
    assert wape == pytest.approx({model: score.wape for model, score in result.by_model.items()}, abs=0.005)
    assert page.locator(".headline b").first.inner_text() == f"{result.by_model['ensemble'].wape:.2f} %"


def test_the_worst_day_is_named_and_a_click_shows_it(show, result):
    page = show(result)
    assert cells(page, "#worst")[0][0] == "Thu 27 Mar 2025 · Extra holiday"
    page.select_option("#window", "2")
    page.locator("#worst table button").first.click()
    time, _, actual, *_ = tip(page, "#trace-chart", 0)
    assert time == "Thu 27 Mar 2025 00:00"
    assert float(actual) == pytest.approx(dict(history(30))[BAD_DAY], abs=0.06)
    page.click("#earlier")
    assert tip(page, "#trace-chart", 0)[0] == "Tue 25 Mar 2025 00:00"


def test_the_keys_read_a_chart_and_enter_shows_the_day(show, result):
    page = show(result)
    page.select_option("#window", "2")
    for key in ("Home", "ArrowRight", "Enter"):
        page.press("#overview-chart svg", key)
    day = page.inner_text("#overview-chart .tip b")
    page.press("#trace-chart svg", "Home")
    assert page.inner_text("#trace-chart .tip b") == f"{day} 00:00"


def test_error_by_lead_follows_the_measure_and_the_legend(show, result):
    page = show(result)
    page.select_option("#measure", "rmse")
    assert "grey" not in tip(page, "#lead", 1)
    page.locator("#lead .legend button", has_text="grey").click()
    lead, *rows = tip(page, "#lead", 1)
    assert lead == "24 h ahead"
    assert float(rows[rows.index("grey") + 1]) == pytest.approx(result.by_lead["24h"]["grey"].rmse, rel=1e-3)


def test_error_by_time_of_day_is_on_the_local_clock(show):
    readings = history(10, lambda cell: 7 if cell % 48 == 30 else 5)  # 15:00 UTC is midnight in Tokyo
    page = show(backtest(readings, Settings(timezone="Asia/Tokyo"), forecasters={"five": Constant(5)}))
    first, last = tip(page, "#time-of-day", 0), tip(page, "#time-of-day", 1)
    assert (first[0], first[-2:], last[0], last[-2:]) == ("00:00", ["five", "2.000"], "23:30", ["five", "0"])


def test_the_blends_weights_sum_to_one(show, result):
    page = show(result)
    for chart in ("#weights-by-lead", "#weights-in-time"):
        assert sum(map(float, tip(page, chart, 0.5)[2::2])) == pytest.approx(1, abs=0.01)


def test_weather_is_drawn_under_the_trace(show, tmp_path):
    rows = (f"{time.isoformat()},{time.hour}" for time, _ in history(12))
    (tmp_path / "air.csv").write_text("\n".join(["timestamp,temperature", *rows]))
    page = show(backtest(history(12), weather=tmp_path / "air.csv"))
    assert "with the weather of air.csv known in advance" in page.inner_text("header")
    time, name, degrees = tip(page, "#trace-weather", 0.4)
    assert (name, degrees) == ("Temperature", f"{int(time[-5:-3])} °C")


def test_users_text_stays_text(show, tmp_path):
    meters = {MARKUP: history(9), "plain": history(9, seed=1), "<b>short": history(1)}
    file = write_fleet(tmp_path / "<img src=x>.csv", meters)
    result = backtest(file, Settings(unit=MARKUP), forecasters={MARKUP: Constant(1)})
    page = show(result)
    page.locator("#meters button", has_text="onerror").click()
    assert (page.title(), page.locator("img").count()) == ("Backtest of <img src=x>.csv", 0)
    assert f"Meter {MARKUP}. In {MARKUP}." in page.inner_text("#trace")
    assert "Left out: <b>short is too short" in page.inner_text("#meters")
    assert cells(page, "#models")[-1][0] == MARKUP
    own = result.by_meter[MARKUP]["ensemble"]
    assert page.locator(".headline b").first.inner_text() == f"{own.wape:.2f} %"


@pytest.mark.parametrize(
    ("readings", "settings"),
    [
        pytest.param(history(10, lambda cell: 0), Settings(quantiles=()), id="zeros and no band"),
        pytest.param(history(8, lambda cell: -3), Settings(model="last_week"), id="one origin"),
        pytest.param(history(60)[:1800] + history(60)[-60:], Settings(horizon="30m"), id="a long gap"),
    ],
)
def test_odd_histories_draw_on_a_narrow_screen(show, readings, settings):
    page = show(backtest(readings, settings))
    page.set_viewport_size({"width": 400, "height": 800})
    page.wait_for_selector('#trace-chart svg[viewBox^="0 0 3"]')  # redrawn, under 400 wide
    while page.is_enabled("#later"):
        page.click("#later")
    assert page.locator("#trace-chart path.line").first.get_attribute("d").startswith("M")
    assert page.evaluate("document.documentElement.scrollWidth") == 400


def test_a_planners_page_has_only_what_applies(show):
    page = show(backtest([(year, 100 + (year - 2000) ** 2) for year in range(2000, 2015)]))
    assert page.locator("h2:visible").all_inner_texts() == [
        "Forecast against actual",
        "Models",
        "The worst years",
    ]
    assert tip(page, "#trace-chart", 1)[:3] == ["2014", "actual", "296.0"]
