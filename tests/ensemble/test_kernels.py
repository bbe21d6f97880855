"""Each of the ensemble's kernels alone, against its equation. They run interpreted, as under a debugger."""

import json
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from metercast.models._kernels.methods import hwt
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.vectors import dot, dots, mix
from metercast.models._kernels.runtime.view import _View
from support import json_lines, metercast
from support.engine import MONDAY, Stream, readings

CASES = [Path(__file__).with_name(name) for name in ("kernel_cases.py", "weather_cases.py")]


def test_each_kernel_follows_its_equation(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *CASES]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_interpreted_kernels_give_the_compiled_messages(monkeypatch):
    records = [
        record | {"temperature": 5.0 + row % 7} for row, record in enumerate(readings(2.2, interval=3600))
    ]
    weather = {"type": "weather", "meter": records[0]["meter"], "start": MONDAY, "interval_seconds": 3600}
    records.insert(2, weather | {"temperature": [4.0, 9.0] * 40})
    expected = Stream().forecasts(*records)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    done = metercast("replay", "-", input="\n".join(map(json.dumps, records)))
    assert done.returncode == 0, done.stderr
    for interpreted, compiled in zip(json_lines(done.stdout), expected, strict=True):
        assert interpreted["values"] == pytest.approx(compiled["values"], rel=1e-3)


def test_the_interpreted_loop_gives_the_interpreted_messages(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    case = (
        f"{Path(__file__).parents[1] / 'engine/test_batches.py'}::test_only_the_wanted_messages_are_written"
    )
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", case], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


def test_views_of_other_types_give_kernels_other_names():
    single, double = (_View(numba.typeof(hwt.new(1, (), kind))) for kind in (np.float32, np.float64))
    assert single.mangling_args != double.mangling_args


@kernel
def mixed_dot(row, other):
    mix(row, 2.0, other, 3.0)
    return dot(row, other)


@pytest.mark.parametrize("length", [0, 3, 8, 17, 31])
def test_vector_arithmetic_takes_rows_of_any_length(length):
    padded, other = np.ones(length + 1, np.float32), np.arange(length, dtype=np.float32)
    assert mixed_dot(padded[:length], other) == (2 + 3 * other) @ other
    assert padded[-1] == 1


@kernel
def five_dots(row, table):
    return dots(row, (table[0], table[1], table[2], table[3], table[4]))


def test_dots_taken_together_are_rounded_as_they_are_alone():
    row, *table = np.random.default_rng(0).normal(size=(6, 19)).astype(np.float32)
    for found, products in zip(five_dots(row, np.array(table)), row * table, strict=True):
        sums = products[:8] + products[8:16]
        for half in (4, 2, 1):
            sums = sums[:half] + sums[half:]
        assert found == sums[0] + products[16] + products[17] + products[18]
