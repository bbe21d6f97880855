"""What `metercast.stream` promises to keep. Add to these lists, and never take from them."""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
import tomllib

import pydantic
import pytest

import metercast.models
import metercast.stream
import support
from metercast.stream import Score, backtest, forecast, load_settings, tune
from support import ROOT
from support.histories import history, write_csv

MEASURES = ["points", "mae", "rmse", "mape", "wape", "bias", "worst10", "coverage", "pinball"]
RESULT = {"model", "by_model", "by_lead", "by_meter", "origins", "first_target", "last_target", "skipped"}
RESULT |= {"by_month"}
OF_RATED_METERS = {"overload", "reverse_overload"}


def public(value):
    return {name for name in dir(value) if not name.startswith("_")}


def spelling(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def test_the_names():
    names = [
        "BacktestResult",
        "ForecastResult",
        "Score",
        "Settings",
        "TuneResult",
        "UserError",
        "backtest",
        "forecast",
        "load_settings",
        "tune",
    ]
    assert metercast.stream.__all__ == names
    assert [getattr(metercast.stream, name).__name__ for name in names] == names
    with pytest.raises(AttributeError):
        _ = metercast.stream.Engine


def test_the_version():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert metercast.stream.__version__ == metercast.models.__version__ == declared
    assert support.metercast("--version").stdout == f"metercast {declared}\n"


def test_the_arguments():
    assert spelling(backtest) == (
        "(readings, settings=None, *, forecasters=None, test_from=None, test_days=None, origins=None, "
        "perfect_weather=False, meters=None, weather=None, test_to=None)"
    )
    assert spelling(tune) == (
        "(readings, settings=None, *, test_from=None, test_days=None, seed=0, generations=30)"
    )
    assert spelling(forecast) == "(readings, settings=None, *, weather=None, meters=None)"
    assert spelling(load_settings) == "(config=None, **overrides)"


def test_the_settings_own_members():
    own = public(metercast.stream.Settings) - public(pydantic.BaseModel)
    assert own == {"by_group", "group_of", "for_meter", "group_id", "topic"}


def test_the_results():
    result = backtest(history(8))
    document = json.loads(result.to_json())
    assert public(result) == RESULT | OF_RATED_METERS | {
        "points",
        "to_json",
        "to_html",
        "to_pandas",
        "to_polars",
    }
    assert set(document) == RESULT | {"schema"}
    assert document["first_target"] == "2025-03-10T00:00:00Z"
    assert (
        [field.name for field in dataclasses.fields(Score)] == list(document["by_model"]["hwt"]) == MEASURES
    )
    tuned = tune(history(15), generations=1)
    assert public(tuned) == {
        "settings",
        "model",
        "before",
        "after",
        "helped",
        "to_toml",
        "to_pandas",
        "to_polars",
    }
    assert public(forecast(history(8))) == {
        "by_meter",
        "skipped",
        "to_csv",
        "to_html",
        "to_pandas",
        "to_polars",
    }


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    example, _ = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S)
    monkeypatch.chdir(tmp_path)
    write_csv("load.csv", history(16))
    exec(example, names := {})
    assert names["result"].by_model["daily"].wape < 20
    assert len(names["tomorrow"]) == len(names["by_lead"]) == 48
    assert names["tuned"].settings.holidays == "GB-ENG"


def test_importing_the_package_loads_nothing_slow():
    code = (
        "import sys, metercast.stream._cli; print({'numpy', 'numba', 'river', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
