import re

import pytest
from playwright.sync_api import expect, sync_playwright

from metercast.stream._web.dashboard.board import Board, BoardOptions
from metercast.stream._web.dashboard.routes import serving
from support import tool

expect.set_options(timeout=60_000)


@pytest.fixture
def board():
    """As it stands once the topics have been read, with a broker that never goes away."""
    board = Board(BoardOptions(playback=True))
    board.catching_up, board.last_contact = False, float("inf")
    return board


@pytest.fixture
def url(board):
    with serving(board, "127.0.0.1", 0) as url:
        yield url


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=tool("chromium"), args=["--disable-gpu", "--disable-quic"]
        )


@pytest.fixture
def page(browser):
    yield from open_page(browser, viewport={"width": 1600, "height": 900})


@pytest.fixture
def phone(browser):
    yield from open_page(browser, viewport={"width": 375, "height": 620}, is_mobile=True, has_touch=True)


def open_page(browser, **device):
    """Its own zone is none of the meters'. A script error or a breach of the policy fails the test."""
    faults = []
    with browser.new_context(timezone_id="America/Denver", **device) as context:
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on(
            "console",
            lambda line: (
                re.search("Policy|Trusted|NaN|RangeError|ReferenceError", line.text)
                and faults.append(line.text)
            ),
        )
        yield page
    assert not faults
