"""`metercast demo`, as a new user runs it."""

import contextlib
import json
import os
import pty
import re
import signal
import socket
import subprocess
import threading
from urllib.parse import urlsplit

import pytest

from metercast.stream._cli.demo import _choose
from metercast.stream._common.times import iso
from metercast.stream._demo import feed, fleet
from support import METERCAST, ROOT, json_lines, metercast
from support.dashboard import fetch, get_json
from support.kafka import PATIENCE, read_records, wait_for


class Demo:
    """It runs on a pipe or a terminal, with its temporary files in `folder`."""

    def __init__(self, folder, *flags, terminal=False, **variables):
        self.folder, self.output = folder, ""
        reader, writer = pty.openpty() if terminal else os.pipe()
        self.process = subprocess.Popen(
            [METERCAST, "demo", "--address", "127.0.0.1:0", "--metrics-address", "127.0.0.1:0", *flags],
            stdout=writer,
            stderr=writer,
            env=os.environ | {"TMPDIR": str(folder), "TERM": "xterm"} | variables,
        )
        os.close(writer)
        self._reader = threading.Thread(target=self._read, args=(reader,), daemon=True)
        self._reader.start()

    def _read(self, descriptor):
        with open(descriptor, errors="replace") as lines, contextlib.suppress(OSError):
            for line in lines:
                self.output += line

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        print(self.output)

    def shows(self, pattern):
        wait_for(lambda: re.search(pattern, self.output) or not self._reader.is_alive(), pattern)
        found = re.search(pattern, self.output)
        assert found
        return found

    def ends_cleanly(self):
        assert self.process.wait(PATIENCE) == 0
        self._reader.join(PATIENCE)
        assert "Traceback" not in self.output
        assert not list(self.folder.iterdir())
        for port in set(re.findall(r"127\.0\.0\.1:(\d+)", self.output)):
            wait_for(lambda port=port: not is_listening(int(port)), f"port {port} to close")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_it_shows_forecasts_accuracy_and_the_faults_alert_until_ctrl_c(tmp_path):
    with Demo(tmp_path, terminal=True, METERCAST_TOPIC_PREFIX="my-own") as demo:
        page, metrics = demo.shows(r"page +(\S+)\s+metrics +(\S+)").groups()
        demo.shows("Taylor")
        error = demo.shows(r"england-and-wales +MW +[\d,]+ +[\d,]+ +[\d,]+ +[\d:]+ +[\d.]+% +([\d.]+)%")[1]
        assert 0 < float(error) < 5
        meters = get_json(f"{page}api/meters")["meters"]
        assert {meter["meter"]: meter["status"] for meter in meters} == dict.fromkeys(
            (*fleet.METERS, *fleet.TOTALS), "ok"
        )
        demo.shows(f"ALERT firing +forecast_error on {fleet.FAULTY}")
        alerts = get_json(f"{page}api/alerts")["alerts"]
        since = {each["meter"]: each["since"] for each in alerts if each["meter"] not in fleet.TOTALS}
        assert since == {fleet.FAULTY: iso(fleet.FAULT_START)}
        demo.shows(f"ALERT firing +forecast_error on {fleet.SUBSTATION}")
        assert get_json(f"{page}api/members", meter=fleet.SUBSTATION)["members"][0]["meter"] == fleet.FAULTY
        totals = get_json(f"{page}api/totals")["totals"]
        assert [each["limit"] is None for each in totals] == [False, False, False, True]
        assert "irradiance" in get_json(f"{page}api/forecast", meter="simulated-solar-village")["weather"]
        wait_for(lambda: "values" in get_json(f"{page}api/day_ahead", meter=fleet.SUBSTATION))
        with fetch(metrics) as response:
            assert b'metercast_forecast_error_ratio{group="national"' in response.read()
        assert is_listening(urlsplit(metrics).port)
        demo.process.send_signal(signal.SIGINT)
        demo.ends_cleanly()


def test_duration_ends_it(tmp_path):
    with Demo(tmp_path, "--duration", "1") as demo:
        demo.shows(r"simulated-suburb +kW +[\d,]+")
        demo.ends_cleanly()
        assert "\x1b" not in demo.output


def test_the_first_compilation_is_explained_and_sigterm_ends_it(tmp_path, tmp_path_factory):
    with Demo(tmp_path, NUMBA_CACHE_DIR=str(tmp_path_factory.mktemp("kernels"))) as demo:
        demo.shows("Compiling the models")
        demo.process.terminate()
        demo.ends_cleanly()


def test_a_busy_default_port_gives_way_to_a_free_one(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = taken.getsockname()
        host, port = _choose("--address", None, f"127.0.0.1:{busy[1]}")
    assert host == "127.0.0.1"
    assert port not in (0, busy[1])
    assert "is busy" in capsys.readouterr().err


def test_the_fault_is_due_within_a_minute_and_its_alert_resolves_after_it(tmp_path):
    live = range(fleet.LIVE, fleet.LIVE + 60 * fleet.STEP, fleet.STEP)
    records = [*feed.warm_up(), *(record for instant in live for record in feed.records_at(instant))]
    readings = tmp_path / "demo.jsonl"
    readings.write_bytes(b"\n".join(value for _, value in records))
    config = ROOT / "stream/_demo/settings.toml"
    messages = json_lines(
        metercast("replay", readings, "--config", config, "--emit", "alert,rejected").stdout
    )
    faults = [each for each in messages if each["kind"] not in ("limit", "overload")]
    for state, some in {"firing": faults[:3], "resolved": faults[3:]}.items():
        assert sorted((each["meter"], each["state"]) for each in some) == [
            (meter, state) for meter in (fleet.SUBSTATION, fleet.TOWN, fleet.FAULTY)
        ]
    assert faults[3]["timestamp"] >= iso(fleet.FAULT_START + fleet.FAULT_LENGTH)
    assert fleet.COUNTRY in {each["meter"] for each in messages if each["kind"] == "overload"}


def test_the_real_series_is_taylors_twelve_weeks():
    times = range(fleet.FIRST, fleet.NATIONAL_END + 86_400, fleet.STEP)
    loads = [load for time in times if (load := fleet.loads_at(time).get(fleet.NATIONAL))]
    assert iso(fleet.FIRST) == "2000-06-04T23:00:00Z"
    assert (len(loads), loads[0], loads[-1]) == (4032, 22262, 23132)


def test_the_feed_alone_carries_on_where_it_stopped(broker, prefix):
    for _ in range(2):
        variables = os.environ | {"METERCAST_TOPIC_PREFIX": prefix}
        assert metercast("demo", "--feed-to", broker, "--duration", "0.5", env=variables).returncode == 0
    records = read_records(broker, f"{prefix}.readings")
    sent = [json.loads(record.value) for record in records if record.key == fleet.FAULTY.encode()]
    times = [each["timestamp"] for one in sent for each in (one if isinstance(one, list) else [one])]
    assert times == [iso(time) for time in range(fleet.FIRST, fleet.LIVE + 2 * fleet.STEP, fleet.STEP)]


@pytest.mark.parametrize(("flag", "value"), [("--duration", "-1"), ("--metrics-address", "9464")])
def test_a_bad_flag_is_named(flag, value):
    result = metercast("demo", "--address", "127.0.0.1:0", flag, value)
    assert result.returncode == 2
    assert result.stderr.startswith(f"metercast: {flag}: ")
