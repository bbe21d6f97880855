"""The page with several totals, in headless Chromium: what it says of them, and how it is handled."""

import re

import pytest
from playwright.sync_api import expect

from metercast.stream._common.times import DAY, HOUR, iso
from support.dashboard import START, alert, overload, publish, schedule

RED = "rgb(255, 95, 97)"
BY_RISK = ["over-now", "likely", "solar-village", "tight", "roomy", "unrated"]


def total(board, name, actual, peak, steps=(0,), **fields):
    """It peaks at 10:30 on the first day."""
    values = [actual / 2] * 20 + [peak] + [actual / 2] * 27
    publish(board, name, steps, actual=actual, values=values, measured_share=1, unit="kW", **fields)


@pytest.fixture(autouse=True)
def totals(board):
    total(board, "over-now", 1050, 800, rating=1000, overload=overload(0.02))
    total(board, "likely", 500, 900, rating=1000, overload=overload(0.62))
    export = {"reverse_rating": 1500, "overload": overload(0), "reverse_overload": overload(0.31)}
    total(board, "solar-village", -1200, -1440, rating=4000, **export)
    total(board, "tight", 700, 960, rating=1000)  # from an older worker
    total(board, "roomy", 100, 200, rating=1000, overload=overload(0.001))
    total(board, "unrated", 100, 200, weather={"temperature": [4] * 49, "irradiance": [300] * 49})
    publish(board, "feeder", [0], part_of=["unrated"])
    for name in ("roomy", "unrated"):
        board.add_alert(alert(name))


def row(page, name):
    return page.locator(f"#totals a[title={name}]")


def gauge(page, name):
    """How far along its bar the load, the peak and the limit lie, in percent."""
    style = row(page, name).locator(".gauge").get_attribute("style")
    return [round(float(share)) for share in re.findall(r"([\d.]+)%", style)]


def test_totals_are_ranked_by_risk_and_each_is_set_against_the_limit_that_binds(url, page):
    page.goto(f"{url}#meter=solar-village")
    expect(page.locator("#totals .name")).to_have_text(BY_RISK)
    solar = row(page, "solar-village")
    expect(solar).to_contain_text(
        "1,200 of 1,500 kW export60 kW headroom31 % riskat the peak, Mon 5 Jan 10:30"
    )
    expect(solar.locator(".gauge")).to_have_class("gauge warning")
    assert gauge(page, "solar-village") == [80, 96, 100]
    expect(page.locator("#figures")).to_contain_text("Headroom60 kWat the peakof 1,500 kW export")
    expect(page.locator("#figures")).to_contain_text("risk31 % in the next 24 himport < 1 %, export 31 %")
    expect(page.locator("text.rating")).to_have_text("Rating 1,500 kW export")
    expect(row(page, "tight")).not_to_contain_text("risk")
    expect(row(page, "over-now")).to_contain_text("over rating")
    expect(row(page, "over-now").locator(".gauge")).to_have_css(
        "background-image", re.compile(re.escape(f"to right, {RED}"))
    )


def test_a_total_that_imports_now_still_names_the_export_limit_that_binds(board, url, page):
    total(board, "solar-village", 600, -1439.88, rating=4000, reverse_rating=1500)
    page.goto(url)
    expect(row(page, "solar-village")).to_contain_text("600 of 4,000 kW60 kW headroom of 1,500 kW export")
    assert gauge(page, "solar-village") == [0, 96, 100]


def test_it_shows_that_more_rows_follow(board, url, page):
    for number in range(4):
        total(board, f"spare-{number}", 1, 2)
    page.goto(url)
    more = page.locator("#totals-panel .more")
    expect(more).to_have_text(re.compile("[3-8] more"))
    expect(row(page, "spare-3")).not_to_be_in_viewport()
    more.click()
    assert page.locator("#totals").evaluate("list => list.scrollTop") > 0
    page.locator("#totals").evaluate("list => list.scrollTo(0, list.scrollHeight)")
    expect(more).to_be_hidden()


def test_every_time_of_an_alert_has_its_day(board, url, page):
    total(board, "tight", 700, 960, [4 * 48], rating=1000, timezone="Europe/Berlin")  # on Friday
    board.add_alert(alert("tight", kind="silent", detail=f"nothing since {iso(START + 23 * HOUR)}"))
    page.goto(url)
    expect(page.locator("#alerts")).to_contain_text("since Mon 5 Jan 01:00nothing since Tue 6 Jan 00:00")


def test_overload_alerts_are_kept_apart_by_day_and_direction(board, url, page):
    def send(state, day, direction):
        fields = {"day": f"2026-01-0{day}", "direction": direction, "probability": 0.6, "unit": "kW"}
        fields["limit"] = 4000 if direction == "forward" else -1500
        peak = {"peak_at": iso(START + (day - 5) * DAY + 12 * HOUR)} if state == "firing" else {}
        board.add_alert(alert("solar-village", state, "overload", **fields, **peak))

    for day, direction in ((5, "reverse"), (6, "reverse"), (6, "forward")):
        send("firing", day, direction)
    page.goto(f"{url}#meter=solar-village")
    details = page.locator("#alerts a[title=solar-village] .detail")
    expect(details).to_have_count(3)
    expect(page.locator("#meter-tags .tag")).to_have_text(["overload"])
    expect(page.locator("text.limit")).to_have_text(["Rating 1,500 kW export", "Rating 4,000 kW"])
    expect(page.locator("#chart .alerting")).to_have_count(0)
    send("resolved", 6, "reverse")
    expect(details).to_have_text(
        [
            "When it fired, the risk of passing 1,500 kW export was 60 %, "
            "with the peak on Mon 5 Jan 12:00 UTC",
            "When it fired, the risk of passing 4,000 kW was 60 %, with the peak on Tue 6 Jan 12:00 UTC",
        ]
    )


def test_todays_and_tomorrows_schedules_are_drawn_with_their_times_of_issue(board, url, page):
    zone, midnight = {"timezone": "Europe/Berlin"}, START - HOUR
    total(board, "tight", 700, 960, [22], rating=1000, **zone)
    board.add_schedule(schedule("tight", 19 - 48, midnight, values=[710] * 48, **zone))
    board.add_schedule(schedule("tight", 19, midnight + DAY, values=[720] * 48, **zone))
    page.goto(f"{url}#meter=tight")
    expect(page.locator("#downloads a")).to_have_text(
        [
            "Forecast CSV",
            "Schedule for Mon 5 Jan issued Sun 4 Jan 11:00",
            "Schedule for Tue 6 Jan issued Mon 5 Jan 11:00",
        ]
    )
    assert len(re.findall("[ML]", page.locator("path.schedule").get_attribute("d"))) == 96
    page.locator("#chart svg").press("End")
    expect(page.locator("#chart .tip")).to_have_text("Tue 6 Jan 23:30Schedule720 kW")
    with page.expect_download() as download:
        page.get_by_text("Schedule for Mon").click()
    assert download.value.suggested_filename == "day_ahead-tight-2026-01-05.csv"


def test_the_keys_read_the_chart_through_a_refresh(board, url, page):
    page.goto(f"{url}#meter=tight")
    page.get_by_text("Forecast CSV").press("Tab")
    tip = page.locator("#chart .tip")
    expect(tip).to_contain_text("Mon 5 Jan 00:00Actual700 kW")
    page.keyboard.press("ArrowRight")
    expect(tip).to_contain_text("Mon 5 Jan 00:30Forecast350 kW")
    total(board, "tight", 710, 960, [1], rating=1000)
    expect(tip).to_contain_text("Mon 5 Jan 00:30Actual710 kW")
    page.keyboard.press("ArrowLeft")
    expect(tip).to_contain_text("Mon 5 Jan 00:00Actual700 kW")
    page.keyboard.press("Escape")
    expect(tip).to_have_count(0)


def test_on_a_phone_a_tap_brings_the_chart_into_view_and_another_reads_it(board, url, phone):
    phone.goto(url)
    chart, tip = phone.locator("#chart svg"), phone.locator("#chart .tip")
    for link in ("#totals a[title=likely]", "#meters a[title=tight]", "#meters a[title=tight]"):
        phone.locator(link).tap()
        expect(chart).to_be_in_viewport(ratio=0.99)
        expect(phone.locator("#meter-name")).to_be_in_viewport()
    chart.tap(position={"x": 230, "y": 150})
    expect(tip).to_contain_text("Forecast350 kW")
    total(board, "tight", 720, 960, [1], rating=1000)
    expect(tip).to_contain_text("Forecast360 kW")
    expect(tip).to_be_in_viewport(ratio=1)
    assert phone.evaluate("document.documentElement.scrollWidth") == 375
    phone.locator("#meter-name").tap()
    expect(tip).to_have_count(0)


def test_the_figures_fit_and_the_chart_has_room_on_a_small_screen(board, url, page):
    total(board, "unrated", -123_456, 234_567, [2], weather={"temperature": [4], "irradiance": [300]})
    page.set_viewport_size({"width": 1024, "height": 768})
    page.goto(url)
    page.locator("#meters a[title=unrated]").click()
    expect(page.locator("#members-panel")).to_be_visible()
    expect(page.locator("#weather")).to_be_in_viewport(ratio=1)
    assert page.locator("#chart svg").bounding_box()["height"] > 280
    overflowing = "all => all.filter(node => node.scrollWidth > node.clientWidth).length"
    assert page.locator("html, .panel, #figures dd").evaluate_all(overflowing) == 0


def test_a_day_at_the_end_of_the_axis_fits_and_keeps_clear_of_the_hour_before(board, url, page):
    total(board, "tight", 700, 960, [49], rating=1000)
    page.set_viewport_size({"width": 1024, "height": 768})
    page.goto(f"{url}#meter=tight")
    labels = page.locator("#chart text")
    expect(labels.get_by_text("Wed 7 Jan", exact=True)).to_be_visible()
    hour, day = (labels.get_by_text(text, exact=True).last.bounding_box() for text in ("18:00", "Wed 7 Jan"))
    chart = page.locator("#chart svg").bounding_box()
    assert hour["x"] + hour["width"] + 5 < day["x"] <= chart["x"] + chart["width"] - day["width"]


@pytest.mark.parametrize(
    ("come", "go"),
    [
        pytest.param(lambda link: link.hover(), lambda page: page.mouse.move(0, 0), id="pointer"),
        pytest.param(lambda link: link.focus(), lambda page: page.focus("#search"), id="keyboard"),
    ],
)
def test_rows_keep_their_places_while_a_reader_is_at_them(board, url, page, come, go):
    page.goto(url)
    come(row(page, "likely"))
    total(board, "tight", 1200, 1300, rating=1000)
    publish(board, "over-now", [1])  # no longer a total
    expect(row(page, "over-now")).to_have_class("gone")
    expect(row(page, "tight")).to_contain_text("over rating")
    expect(page.locator("#totals .name")).to_have_text(BY_RISK)
    expect(page.locator("#totals-panel")).to_have_class("panel held")
    go(page)
    expect(page.locator("#totals .name")).to_have_text(
        ["tight", "likely", "solar-village", "roomy", "unrated"]
    )


def test_a_refresh_keeps_the_focus_and_the_selection(board, url, page):
    page.goto(url)
    row(page, "tight").click()
    expect(page.locator("#meter-name")).to_have_text("tight")
    page.mouse.move(0, 0)
    page.locator("#figures .value").nth(1).evaluate("node => getSelection().selectAllChildren(node)")
    total(board, "tight", 1200, 960, rating=1000, overload=overload(0.9))
    expect(page.locator("#totals .name").first).to_have_text("tight")
    expect(row(page, "tight")).to_be_focused()
    assert page.evaluate("getSelection().toString()") == "960 kW"


def test_enter_opens_the_first_match_of_a_search_by_words(url, page):
    page.goto(f"{url}#meter=tight")
    page.fill("#search", "Solar village")
    page.keyboard.press("Enter")
    expect(page.locator("#meter-name")).to_have_text("solar-village")
    expect(page.locator("#meters .name")).to_have_text(["solar-village"])
    assert page.url.endswith("#meter=solar-village")


@pytest.mark.parametrize(("meter", "shown"), [("", "over-now"), ("%", "%")])
def test_an_address_that_names_no_meter_is_no_outage(url, page, meter, shown):
    page.goto(f"{url}#meter={meter}")
    expect(page.locator("#meter-name")).to_have_text(shown)
    expect(page.locator("#link")).to_have_text("Playback")
