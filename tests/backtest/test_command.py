"""`metercast backtest`, as a user runs it."""

import contextlib
import os
import subprocess

import pytest

from metercast.stream import Settings, backtest
from support import METERCAST, metercast
from support.histories import history, write_csv, write_fleet


@pytest.fixture
def file(tmp_path):
    return write_csv(tmp_path / "feeder.csv", history(12))


def test_the_table_ranks_the_models_and_the_page_is_written(file, tmp_path):
    done = metercast("backtest", file, "--model", "hwt", "--report", tmp_path / "page.html")
    result = backtest(file, Settings(model="hwt"))
    heading, table, *_ = done.stdout.split("\n\n")
    rows = {line.split()[0]: line.split()[1:] for line in table.splitlines()[1:]}
    assert heading == "feeder.csv: 145 forecasts of the next 24h, scored from 2025-03-11 to 2025-03-14 (UTC)"
    assert list(rows) == sorted(result.by_model, key=lambda model: result.by_model[model].mae)
    score = result.by_model["hwt"]
    figures = [score.mae, score.rmse, score.mape, score.wape, score.bias, score.worst10, score.coverage]
    assert rows["hwt"][0] == "*"
    assert list(map(float, rows["hwt"][1:])) == pytest.approx([*figures, score.pinball], abs=0.005)
    assert (tmp_path / "page.html").read_text("utf-8") == result.to_html()
    assert "Backtesting" not in done.stderr


def test_a_terminal_shows_progress(file):
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    shown = b""
    options = {"stdout": terminal, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen([METERCAST, "backtest", file], **options):
        os.close(terminal)
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert shown.index(b"Backtesting") < shown.index(b"100%") < shown.index(b"WAPE")


def test_a_short_file_is_a_users_mistake(tmp_path):
    done = metercast("backtest", write_csv(tmp_path / "short.csv", history(3)), "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.splitlines()[-1].startswith("metercast: short.csv is too short")


@pytest.mark.parametrize(
    ("place", "message"), [("absent/r.html", "no folder"), (".", "is a folder"), ("feeder.csv", "overwrite")]
)
def test_a_bad_place_for_the_report_is_refused_and_nothing_is_lost(file, place, message):
    before = file.read_bytes()
    done = metercast("backtest", file, "--report", file.parent / place)
    assert (done.returncode, file.read_bytes()) == (2, before)
    assert message in done.stderr


def test_the_table_names_the_worst_meter_first(tmp_path):
    meters = {"calm": history(9), "wild": history(9, lambda cell: cell * 7919 % 101)}
    lines = str(backtest(write_fleet(tmp_path / "f.csv", meters))).split("\n\n")[-2].splitlines()
    assert [line.split()[0] for line in lines] == ["ensemble", "wild", "calm"]
