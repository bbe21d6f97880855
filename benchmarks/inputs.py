"""Prints the table of docs/inputs.md: the error of the 11:00 gate's messages, with an input and without.

    python benchmarks/inputs.py FOLDER

FOLDER holds dynamic_tariff.csv.gz, with the columns timestamp, value and price, and
new_york_operator.csv.gz, with timestamp, value and operator_forecast.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from metercast.stream import Settings, backtest

LONDON = {"timezone": "Europe/London", "holidays": "GB"}
NEW_YORK = {"timezone": "America/New_York", "holidays": "US"}


def show(title, frame, test_from, **settings):
    scores = backtest(frame, Settings(**settings), test_from=test_from, origins="11:00").by_model
    sent = "".join(f"  as sent {scores[name].wape:5.2f}" for name in settings.get("external_members", ()))
    print(f"{title:40} WAPE {scores['ensemble'].wape:5.2f}  band {scores['ensemble'].coverage:4.1f}{sent}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    homes, grid = (pd.read_csv(folder / f"{name}.csv.gz") for name in ("dynamic_tariff", "new_york_operator"))
    homes["noise"] = np.random.default_rng(0).normal(size=len(homes))
    hour, ratio = pd.to_datetime(grid["timestamp"]).dt.hour, grid["value"] / grid["operator_forecast"]
    grid["unbiased"] = grid["operator_forecast"] * ratio.groupby(hour).transform("median")
    for profile in ("full", "compact"):
        for names in ([], ["price"], ["noise"]):
            frame = homes[["timestamp", "value", *names]]
            show(f"homes, {profile}, {names}", frame, "2013-04-01", inputs=names, profile=profile, **LONDON)
        for names in ([], ["operator_forecast"], ["unbiased"]):
            frame, own = grid[["timestamp", "value", *names]], NEW_YORK | {"profile": profile}
            show(f"grid, {profile}, {names}", frame, "2019-07-01", external_members=names, **own)


if __name__ == "__main__":
    main()
