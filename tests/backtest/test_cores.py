"""Many cores give what one gives, and leave nothing behind."""

import logging
import os
import signal
import subprocess
import sys
import threading
import warnings
from contextlib import closing

import numba
import pandas as pd
import psutil
import pytest

from metercast.stream import Settings, UserError, backtest, forecast
from metercast.stream._common.progress import Bar
from metercast.stream._offline import cores
from metercast.stream._offline.backtest import run
from metercast.stream._offline.forecast import learning

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere one core is used")

log = logging.getLogger("metercast.test")


@pytest.fixture(autouse=True)
def memory_to_spare(monkeypatch):
    monkeypatch.setattr(cores, "_copies_that_fit", lambda: 8)


def spread(work, count=6, advanced=None):
    bar = Bar(lambda advance, description: advanced.append(advance))
    with closing(cores.in_order(work, range(count), 2, bar)) as results:
        return list(results)


def fleet():
    """Of unequal lengths. One is too short, two have a rejection each, and two lack some of `mine`."""
    times = pd.date_range("2025-03-01", periods=24 * 16, freq="h", tz="UTC")
    frames = []
    for number, days in enumerate([12, 16, 3, 14, 15, 13]):
        load = 100.0 + 10 * number + times.hour * 2 + times.day % 3
        frame = pd.DataFrame({"meter": f"m{number}", "timestamp": times, "value": load, "temperature": 10.0})
        frames.append(frame.assign(mine=load + 1)[: 24 * days])
    frames[4].loc[50, "temperature"], frames[1].loc[60, "value"] = 50.0, 9000.0
    frames[3].loc[300, "mine"] = frames[5].loc[270:272, "mine"] = None
    return pd.concat(frames)


def on_one_and_three(monkeypatch, caplog, module, command):
    found = []
    for count in (1, 3):
        monkeypatch.setattr(module, "cores_for", lambda _, count=count: count)
        caplog.clear()
        found.append((command(), list(caplog.messages)))
    return found


def test_a_backtest_is_the_same_on_any_number_of_cores(monkeypatch, caplog):
    settings = Settings(profile="compact", valid_range=(0, 1000), rival_column="mine", alerts={"rating": 170})

    def command():
        result = backtest(fleet(), settings)
        return result.to_json(), result.to_html(), result.points().to_csv()

    one, three = on_one_and_three(monkeypatch, caplog, run, command)
    assert one == three
    assert sum("no finite forecast" in message for message in three[1]) == 2


def test_a_forecast_is_the_same_on_any_number_of_cores(monkeypatch, caplog):
    settings = Settings(profile="compact", valid_range=(0, 1000))
    listed = pd.DataFrame({"meter": ["m1", "absent"], "rating": [150, 5]})

    def command():
        result = forecast(fleet().drop(columns="mine"), settings, meters=listed)
        return result.to_csv(), result.to_html(), result.skipped

    one, three = on_one_and_three(monkeypatch, caplog, learning, command)
    assert one == three
    assert any("1 bad_temperature, 1 out_of_range" in message for message in three[1])


def test_a_stations_rejections_are_counted_once(monkeypatch, caplog):
    times = pd.date_range("2025-03-01", periods=24 * 18, freq="h", tz="UTC")
    weather = pd.DataFrame({"timestamp": times, "temperature": 10.0})
    weather.loc[24 * 9 :, "temperature"] = 50.0
    weather = weather.drop(range(24 * 9 - 12, 24 * 9))  # so that the Fahrenheit begins a message
    readings = fleet().drop(columns=["mine", "temperature"])

    def command():
        return forecast(readings, Settings(profile="compact"), weather=weather).to_csv()

    one, three = on_one_and_three(monkeypatch, caplog, learning, command)
    assert one == three
    assert any("bad_weather" in message for message in three[1])


def test_the_users_forecasters_stay_in_the_users_process(monkeypatch):
    monkeypatch.setattr(run, "cores_for", lambda _: 3)
    learned = []

    class Counting:
        def learn_one(self, y, x=None):
            learned.append(y)

        def forecast(self, horizon, xs=None):
            return [1.0] * horizon

    backtest(fleet().drop(columns="mine"), Settings(profile="compact"), forecasters={"own": Counting()})
    assert len(learned) == 24 * (11 + 15 + 13 + 14 + 12)


def test_results_and_logs_come_in_order_and_progress_is_told(caplog):
    def work(task, bar):
        log.warning("task %d", task)
        bar.advance(task)
        return task, os.getpid()

    tasks, processes = zip(*spread(work, advanced=(advanced := [])), strict=True)
    assert list(tasks) == sorted(advanced) == list(range(6))
    assert caplog.messages == [f"task {task}" for task in range(6)]
    assert len(set(processes) - {os.getpid()}) == 2
    assert not any(map(psutil.pid_exists, processes))


def test_an_error_is_raised_in_its_turn(caplog):
    def work(task, _):
        log.warning("task %d", task)
        if task >= 2:
            raise UserError(f"fault {task}")

    with pytest.raises(UserError, match="fault 2"):
        spread(work)
    assert caplog.messages == ["task 0", "task 1", "task 2"]


def test_only_the_parent_compiles():
    double, parent = numba.njit(lambda number: 2 * number), os.getpid()
    results = spread(lambda task, _: (double(task), os.getpid() == parent), 4)
    assert results == [(0, True), (2, False), (4, False), (6, False)]


def test_a_warning_is_given_by_the_parent():
    with pytest.warns(RuntimeWarning, match="odd") as given:
        spread(lambda task, _: task == 1 and warnings.warn("odd", RuntimeWarning, stacklevel=1))
    assert [str(each.message) for each in given].count("odd") == 1


def test_a_killed_child_is_an_error():
    parent = os.getpid()

    def work(task, _):
        if task == 3 and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(UserError, match="ended with signal 9"):
        spread(work)


def test_where_no_process_can_be_started_one_core_does_it_all(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert spread(lambda task, _: task) == list(range(6))


_WAITING = """
import os, time
from metercast.stream._offline import cores
cores._copies_that_fit = lambda: 2
def work(task, bar):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(60)
try:
    list(cores.in_order(work, range(4), 2, None))
except KeyboardInterrupt:
    pass
"""


@pytest.mark.parametrize("end", [lambda pid: os.killpg(pid, signal.SIGINT), lambda pid: os.kill(pid, 9)])
def test_children_end_with_their_parent(end):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-c", _WAITING], start_new_session=True, **pipes)
    assert len({int(process.stdout.readline()) for _ in range(2)} - {process.pid}) == 2
    end(process.pid)
    assert process.communicate(timeout=20) == (b"", b"")  # a child would hold the pipes open


@pytest.mark.parametrize(
    ("readings", "platform", "threads", "daemon", "expected"),
    [
        (10**6, "linux", 1, False, 3),
        (1000, "linux", 1, False, 1),
        (10**6, "darwin", 1, False, 1),
        (10**6, "linux", 2, False, 1),
        (10**6, "linux", 1, True, 1),
    ],
)
def test_cores_are_used_only_where_it_is_safe_and_pays(
    monkeypatch, readings, platform, threads, daemon, expected
):
    with monkeypatch.context() as patch:
        patch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 5})
        patch.setattr(cores, "cgroup_quotas", lambda: [3])
        patch.setattr(threading, "active_count", lambda: threads)
        patch.setattr(cores.multiprocessing.current_process(), "daemon", daemon)
        patch.setattr(sys, "platform", platform)
        assert cores.cores_for(readings) == expected


def test_the_quotas_of_both_kinds_of_cgroup_are_read(tmp_path):
    files = {
        "proc/self/cgroup": "0::/a/b\n4:cpu,cpuacct:/c\n3:memory:/d\n",
        "sys/fs/cgroup/a/b/cpu.max": "max 100000\n",
        "sys/fs/cgroup/a/cpu.max": "150000 100000\n",
        "sys/fs/cgroup/cpu,cpuacct/c/cpu.cfs_quota_us": "-1\n",
        "sys/fs/cgroup/cpu,cpuacct/c/cpu.cfs_period_us": "100000\n",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "400000\n",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(cores.cgroup_quotas(tmp_path)) == [2, 4]
    assert not list(cores.cgroup_quotas(tmp_path / "nothing"))
