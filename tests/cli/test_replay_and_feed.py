import gzip
import json
import subprocess
import sys
import time

import pytest

from support import METERCAST, json_lines, metercast
from support.engine import DAY, HOUR, MONDAY, Stream, of_type, reading, readings, stamp

RECORDS = readings(2, meter="demand")


def lines(records):
    return "".join(f"{json.dumps(record)}\n" for record in records)


@pytest.fixture
def table(tmp_path):
    rows = [f"{record['timestamp']},{record['value']}" for record in reversed(RECORDS)]
    path = tmp_path / "demand.csv.gz"
    path.write_bytes(gzip.compress("\n".join(["timestamp,value", *rows]).encode()))
    return path


def test_a_table_its_feed_and_the_engine_give_the_same_forecasts(table):
    fed = metercast("feed", table, "--dry-run", check=True).stdout
    expected = Stream().forecasts(*RECORDS)
    assert json_lines(metercast("replay", table, check=True).stdout) == expected
    assert json_lines(metercast("replay", "-", input=fed, check=True).stdout) == expected


def test_from_and_emit_choose_what_is_printed(table):
    since = stamp(MONDAY + DAY + 12 * HOUR)
    done = metercast(
        "replay", table, "--from", since, "--emit", "forecast,energy", "--unit", "kW", check=True
    )
    everything = Stream(unit="kW").send(*RECORDS)
    first = next(n for n, message in enumerate(everything) if message.get("origin") == since)
    assert json_lines(done.stdout) == everything[first:]
    assert len(of_type("energy", everything[first:])) == 1


def test_bad_lines_are_counted_and_stop_nothing():
    text = lines(RECORDS[:5]) + "{broken\n" + lines([reading(MONDAY, True), *RECORDS[5:]])
    done = metercast("replay", "-", input=text, check=True)
    assert json_lines(done.stdout) == Stream().forecasts(*RECORDS)
    assert "Rejected: 1 bad_json, 1 bad_value." in done.stderr


def test_times_with_no_zone_give_a_warning_unless_the_zone_is_set():
    text = lines(record | {"timestamp": record["timestamp"][:-1]} for record in RECORDS)
    assert "--timezone" in metercast("replay", "-", input=text).stderr
    assert "--timezone" not in metercast("replay", "-", "--timezone", "UTC", input=text).stderr


def test_feed_splits_a_record_by_meter_and_marks_history():
    a, b = reading(MONDAY, 1.0, "a"), reading(MONDAY, 2.0, "b")
    weather = {
        "type": "weather",
        "meter": "a",
        "start": stamp(MONDAY),
        "interval_seconds": 60,
        "temperature": [1.0],
    }
    done = metercast("feed", "-", "--dry-run", "--history", input=lines([[a, b, weather, 7]]), check=True)
    assert json_lines(done.stdout) == [[a | {"history": True}, weather], b | {"history": True}, 7]


def test_feed_paces_the_readings():
    began = time.monotonic()
    done = metercast("feed", "-", "--dry-run", "--speed", 3600, input=lines(RECORDS[:5]), check=True)
    assert time.monotonic() - began >= 2
    assert json_lines(done.stdout) == RECORDS[:5]


def test_a_planners_table_gives_energy_totals(tmp_path):
    path = tmp_path / "city.csv"
    path.write_text("date,kWh\n2013-01-01,34268300\n2013-01-02,36588400\n2013-01-03,37994900\n")
    last = json_lines(metercast("replay", path, check=True).stdout)[-1]
    assert (last["period"], last["start"]) == ("day", "2013-01-04T00:00:00Z")
    assert last["members"]["wma"] == pytest.approx(37268278, abs=1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["replay", "nowhere.csv"], "nowhere.csv"),
        (["replay", "{}", "--from", "yesterday"], "--from"),
        (["replay", "{}", "--emit", "forecasts"], "choose from"),
        (["replay", "{}", "--perfect-weather"], "temperature"),
        (["replay", "{}", "--timezone", "Mars"], "time zone"),
        (["replay", "{}", "--config", "nowhere.toml"], "nowhere.toml"),
        (["replay", "{}", "--save-state", "nowhere/state"], "no folder"),
        (["feed", "{}", "--speed", "0"], "--speed"),
    ],
)
def test_a_mistake_gives_its_cause_and_status_two(table, arguments, cause):
    done = metercast(*(argument.format(table) for argument in arguments))
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr


def test_a_pipe_is_answered_line_by_line():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([METERCAST, "replay", "-", "--interval", "30m"], text=True, **pipes) as process:
        for record in RECORDS[:8]:
            print(json.dumps(record), file=process.stdin, flush=True)
            assert json.loads(process.stdout.readline())["actual"] == pytest.approx(record["value"])


def test_a_closed_pipe_is_no_traceback(tmp_path):
    path = tmp_path / "long.jsonl"
    path.write_text(lines(readings(30)))
    with subprocess.Popen(
        [METERCAST, "replay", path], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert json.loads(process.stdout.readline())["type"] == "forecast"
        process.stdout.close()
        assert b"Error" not in process.stderr.read()


def test_help_imports_no_heavy_library():
    code = "import sys, metercast.stream._cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numba", "numpy", "river", "kafka", "pydantic"} & set(loaded)


def test_saving_state_never_overwrites_the_readings(tmp_path):
    file, content = tmp_path / "load.csv", "time,value\n2026-01-05T08:00Z,1\n2026-01-05T08:30Z,2\n"
    file.write_text(content)
    done = metercast("replay", file, "--save-state", file)
    assert (done.returncode, file.read_bytes()) == (2, content.encode())
    assert "--save-state would overwrite the readings" in done.stderr


def test_a_planners_table_is_forecast_before_1970_too(tmp_path):
    file = tmp_path / "annual.csv"
    file.write_text("year,total\n" + "".join(f"{year},{year - 1900}\n" for year in range(1950, 1976)))
    starts = [json.loads(line)["start"][:4] for line in metercast("replay", file).stdout.splitlines()]
    assert starts == [str(year) for year in range(1951, 1977)]
    refused = metercast("replay", file, "--perfect-weather")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "without weather" in refused.stderr
