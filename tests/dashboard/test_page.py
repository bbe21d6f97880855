"""The page in headless Chromium."""

import re
import time

import pytest
from playwright.sync_api import expect

from local_kafka import free_port
from metercast.stream._common.times import iso
from metercast.stream._web.dashboard.routes import serving
from support.dashboard import HALF_HOUR, START, alert, publish, schedule

MARKUP = '<img src=x onerror="document.title=1">'


def test_a_meter_is_shown_in_its_own_time_with_band_peak_and_errors(board, url, page):
    values = [110.0] * 48
    values[20] = 180.0
    publish(board, "delhi", range(97), values=values, timezone="Asia/Kolkata", unit="kW")
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(url)
    expect(page.locator("#meter-time")).to_have_text("Wed 7 Jan 2026 05:30 · Asia/Kolkata")
    expect(page.locator("text.peak")).to_have_text("Peak 180 kW, Wed 7 Jan 16:00")
    expect(page.locator("#figures")).to_contain_text("175 to 185")
    expect(page.locator("#legend-band")).to_have_text("5–95 % band")
    expect(page.locator("#leads .lead")).to_have_text(["30 min", "1 h", "3 h", "6 h", "12 h", "24 h"])
    expect(page.locator("#leads .error")).to_have_text(["10.0 %"] * 6)
    for curve, points in {
        "actual": 48,
        "hour-ahead": 48,
        "day-ahead": 48,
        "forecast": 49,
        "band": 96,
    }.items():
        assert len(re.findall("[ML]", page.locator(f"path.{curve}").get_attribute("d"))) == points
    page.locator("#chart").hover(position={"x": 300, "y": 100})
    expect(page.locator("#chart .tip")).to_contain_text("Actual100 kW1 h before110 kW")
    assert all(address.startswith(url) for address in asked)


def test_the_axis_follows_a_clock_change(board, url, page):
    spring = 1_774_742_400  # 29 March 2026, 00:00 UTC, an hour before Berlin skips 02:00
    publish(board, "berlin", [0], start=spring, timezone="Europe/Berlin")
    page.goto(url)
    expect(page.locator("#chart")).to_contain_text("Latest Sun 29 Mar 01:00")
    ticks = page.evaluate(
        "[...document.querySelectorAll('#chart text')].map(t => [t.textContent, t.x.baseVal[0].value])"
    )
    midnight = next(place for place, (text, _) in enumerate(ticks) if "29 Mar" in text)
    (_, zero), (name, three), (_, six) = ticks[midnight : midnight + 3]
    assert name == "03:00"
    assert (three - zero) / (six - three) == pytest.approx(2 / 3, abs=0.01)


@pytest.mark.parametrize(
    "fields",
    [
        pytest.param({"actual": 0, "values": [0] * 48, "quantiles": {}}, id="zeros and no band"),
        pytest.param({"actual": None, "values": [-3e-4], "status": "warming"}, id="one small negative value"),
        pytest.param({"actual": 1e15, "values": [1e15] * 336, "timezone": "No/Where"}, id="huge and long"),
    ],
)
def test_an_odd_forecast_is_drawn(board, url, page, fields):
    publish(board, "odd", **fields)
    page.goto(url)
    expect(page.locator("text.peak")).to_be_visible()
    expect(page.locator("#link")).to_have_text("Playback")
    assert not re.search("NaN|undefined|null", page.locator("body").inner_html())


def hover_ahead(page, steps):
    """Point at the forecast so many half hours after the origin."""
    x = re.findall(r"[ML]([\d.]+)", page.locator("path.forecast").get_attribute("d"))[steps]
    page.locator("#chart").hover(position={"x": float(x), "y": 100})


def test_the_forecast_without_adjustments_is_drawn_only_where_it_differs(board, url, page):
    adjustment = [0] * 10 + [-40] * 4 + [0] * 3 + [25] + [0] * 30
    fields = {"values": [100 + change for change in adjustment], "adjustment": adjustment, "unit": "kW"}
    publish(board, "flexible", range(0, 16, 4), **fields)  # holes this long in the past are drawn across
    page.goto(url)
    expect(page.locator("#legend-unadjusted")).to_be_visible()
    runs = page.locator("path.unadjusted").get_attribute("d").split("M")[1:]
    runs = [re.findall(r"([\d.]+),([\d.]+)", run) for run in runs]
    ahead = re.findall(r"([\d.]+),([\d.]+)", page.locator("path.forecast").get_attribute("d"))[1:]
    level = ahead[0][1]
    assert runs == [[(x, level) for x, _ in ahead[9:15]], [(x, level) for x, _ in ahead[16:19]]]
    hover_ahead(page, 12)
    expect(page.locator("#chart .tip")).to_contain_text("Forecast60 kWWithout adjustments100 kW")
    hover_ahead(page, 30)
    expect(page.locator("#chart .tip")).to_contain_text("Forecast100 kW5–95 % band")
    publish(board, "flexible", [16])
    expect(page.locator("#legend-unadjusted")).to_be_hidden()
    expect(page.locator("path.unadjusted")).to_have_count(0)


@pytest.mark.parametrize(
    "fields",
    [
        pytest.param({}, id="absent"),
        pytest.param({"adjustment": None}, id="null"),
        pytest.param({"adjustment": [0] * 48}, id="zeros"),
        pytest.param({"values": [100] * 96, "adjustment": [0] * 48 + [9] * 48}, id="past the chart's end"),
        pytest.param({"adjustment": [9] * 47}, id="too short"),
        pytest.param({"adjustment": [9] * 49}, id="too long"),
        pytest.param({"adjustment": [9] * 47 + [None]}, id="a hole"),
        pytest.param({"adjustment": ["9"] * 48}, id="text"),
        pytest.param({"adjustment": "x" * 48}, id="no array"),
    ],
)
def test_with_no_adjustment_to_show_the_forecast_is_drawn_alone(board, url, page, fields):
    publish(board, "plain", **fields)
    page.goto(url)
    expect(page.locator("text.peak")).to_contain_text("Peak 100")
    expect(page.locator("#link")).to_have_text("Playback")
    expect(page.locator("#legend-unadjusted")).to_be_hidden()
    expect(page.locator("path.unadjusted")).to_have_count(0)


def test_users_text_stays_text(board, url, page):
    publish(board, MARKUP, unit=MARKUP)
    board.add_alert(alert(MARKUP, kind="silent", detail=MARKUP))
    page.goto(url)
    page.locator("#meters a").click()
    expect(page.locator("#unpin")).to_be_visible()
    for place in ("#meter-name", "#meters .name", "#alerts .name", "#alerts .detail"):
        expect(page.locator(place)).to_have_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)


def test_it_turns_to_a_meter_that_alerts_unless_one_is_pinned(board, url, page):
    publish(board, "calm", actual=150)
    publish(board, "loaded", timezone="Europe/Berlin")
    page.goto(url)
    expect(page.locator("#meter-name")).to_have_text("calm")
    times = {"crosses_at": iso(START + 5 * HALF_HOUR), "peak_at": iso(START + 8 * HALF_HOUR)}
    board.add_alert(alert("loaded", kind="limit", limit=104, excess=1, **times))
    expect(page.locator("#meter-name")).to_have_text("loaded")
    expect(page.locator("#alerts")).to_contain_text(
        "it fired, the forecast or band passed 104 on Mon 5 Jan 03:30, and was 1 past it on Mon 5 Jan 05:00"
    )
    expect(page.locator("text.limit")).to_have_text("Limit 104")
    page.get_by_title("calm").click()
    expect(page.locator("#meter-name")).to_have_text("calm")
    board.add_alert(alert("loaded", "resolved", kind="limit"))
    expect(page.locator("#alerts-note")).to_have_text("No active alerts.")


def test_alerts_do_not_cut_the_chosen_meters_name_short(board, url, page):
    total = "northern-substation-12"
    publish(board, total, measured_share=0.8, in_doubt=True, timezone="America/Los_Angeles")
    publish(board, "feeder", part_of=[total])
    board.add_alert(alert(total))
    page.set_viewport_size({"width": 1366, "height": 768})
    page.goto(url)
    expect(page.locator("#meter-tags")).to_contain_text("forecast error")
    expect(page.locator("#members-panel")).to_be_visible()
    assert page.locator("#meter-name").evaluate("name => name.scrollWidth - name.clientWidth") == 0


def test_ten_thousand_meters_are_listed_worst_first_and_can_be_searched(board, url, page):
    for number in range(10_000):
        publish(board, f"meter-{number}", (0, 2), actual=100 + number / 100, values=[100, 100])
    page.goto(url)
    expect(page.locator("#meters-note")).to_contain_text("The worst 100 of 10,000")
    expect(page.locator("#meters .error").first).to_have_text("50.0 %")
    page.get_by_label("Search meters").fill("METER-432")
    expect(page.locator("#meters a")).to_have_count(11)
    page.get_by_title("meter-4321").click()
    expect(page.locator("#meter-name")).to_have_text("meter-4321")


def test_stale_meters_are_marked(board, url, page):
    page.goto(url)
    expect(page.locator("#meter-empty")).to_have_text("Waiting for the first forecast.")
    publish(board, "stopped", age=5 * 3600)
    expect(page.locator("#banner")).to_contain_text("Every forecast is stale")
    publish(board, "running")
    expect(page.locator("#banner")).to_be_hidden()
    expect(page.locator("#meters .tag")).to_have_text(["stale 5 h"])
    expect(page.locator("#count-stale")).to_have_text("1")


def test_a_lost_connection_is_marked_until_it_is_back(board, page):
    publish(board, "m")
    port, banner = free_port(), page.locator("#banner")
    with serving(board, "127.0.0.1", port) as url:
        page.goto(url)
        expect(page.locator("#link")).to_have_text("Playback")
    expect(banner).to_contain_text("Connection lost")
    with serving(board, "127.0.0.1", port):
        expect(banner).to_be_hidden()
        board.last_contact = time.monotonic() - 60
        expect(banner).to_contain_text("No connection to Kafka")


def test_it_opens_on_a_total_and_leads_down_to_its_members_and_back(board, url, page):
    for meter, actual in {"calm": 101, MARKUP: 60, "north": 61}.items():
        fields = {"measured_share": 0.8, "rating": 125} if meter == "north" else {"part_of": ["north"]}
        publish(board, meter, range(5), actual=actual, unit="kW", in_doubt=meter == MARKUP, **fields)
    board.add_alert(alert("calm"))
    board.add_schedule(schedule("north", 4))
    page.goto(url)
    expect(page.locator("#meter-name")).to_have_text("north")
    expect(page.locator("#totals")).to_contain_text(
        re.compile("61 of 125 kW25 kW headroomat the peak, Mon 5 Jan 02:30.*80 % measured")
    )
    expect(page.locator("text.rating")).to_have_text("Rating 125 kW")
    expect(page.locator("#members .error")).to_have_text(["-40.0", "+1.0"])
    with page.expect_download() as download:
        page.get_by_text("Schedule for Tue 6 Jan").click()
    assert download.value.path().read_text().splitlines()[1].startswith("north,2026-01-06T00:00:00+00:00,100")
    page.locator("#members a").first.click()
    expect(page.locator("#meter-name")).to_have_text(MARKUP)
    expect(page.locator("#meter-tags")).to_have_text("in doubt")
    expect(page.get_by_text("Schedule for")).to_be_hidden()
    page.set_viewport_size({"width": 380, "height": 800})
    page.locator("#part-of a").click()
    expect(page.locator("#meter-name")).to_have_text("north")
    assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_weather_is_drawn_under_the_load_and_its_channels_can_be_chosen(board, url, page):
    weather = {"temperature": [4.5] * 49, "irradiance": [300] * 20 + [None] * 29, "wind_speed": [7]}
    publish(board, "sunny", range(10), weather=weather)
    page.goto(url)
    for curve, points in {"irradiance": 10 + 19, "temperature": 10 + 48}.items():
        assert len(re.findall("[ML]", page.locator(f"path.{curve}").get_attribute("d"))) == points
    starts = {
        page.locator(f"path.{name}").get_attribute("d").split(",")[0] for name in ("actual", "irradiance")
    }
    assert len(starts) == 1
    page.get_by_role("button", name="Wind speed, m/s").click()
    page.get_by_role("img", name="Wind speed").hover(position={"x": 560, "y": 30})
    expect(page.locator("#weather .tip")).to_contain_text("Wind speed7 m/s")
