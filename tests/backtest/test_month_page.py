"""The page of `metercast report`, which is the backtest's, in headless Chromium."""

import pytest

from support.months import actuals, march, reported, risk, schedules, store

MARKUP = "</script><img src=x>\x1b[2J"


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/metercast.db"


def test_the_page_shows_it_all_and_ids_stay_text(url, show):
    band = {"quantiles": {"0.1": [90] * 24, "0.9": [105] * 24}, "rating": 95, "overload": risk(0.7)}
    for meter, fields in ((MARKUP, {"part_of": ["sum"]}), ("sum", {"member_count": 1})):
        store(url, schedules(meter, march(1, 8) + march(10), 110, **band, **fields))
        store(url, actuals(meter, march(1, 10), 100))
    result = reported(url)
    assert "\x1b" not in str(result)
    page = show(result)
    assert (page.title(), page.locator("img").count()) == ("Schedules of 2025-03", 0)
    assert page.locator(".headline b").all_inner_texts()[::4] == ["10.00 %", "100.00 %"]
    rows = {
        each.locator("h2").inner_text(): each.locator("tbody tr").count()
        for each in page.locator("#tables section").all()
    }
    assert rows == {"Days that overloaded": 20, "Missed gates": 1, "By day": 9}
    page.set_viewport_size({"width": 400, "height": 800})
    page.locator("#meters button", has_text="sum (total)").click()
    assert page.evaluate("document.documentElement.scrollWidth") == 400


def test_a_record_of_one_day_has_a_page(url, show):
    store(url, schedules("a", march(1), 0), actuals("a", march(1), 0))
    assert "Missed gates\n\nNone." in show(reported(url)).inner_text("#tables")
