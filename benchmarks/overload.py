"""Prints the figures of docs/overload.md, from the schedules of an 11:00 gate.

    python benchmarks/overload.py SERIES.csv.gz --timezone Europe/London --holidays GB-ENG
    python benchmarks/overload.py SERIES.csv.gz --timezone Europe/London --reverse-rating 1.495 --year 2020

The first scores the probabilities of the last 365 days. The second counts the warnings of one year's export.
Any weather in the file serves as its own forecast.
"""

import argparse
import json
from collections import defaultdict
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from metercast.stream._engine import Engine
from metercast.stream._offline.one_partition import play
from metercast.stream._offline.opening import OpenedInput
from metercast.stream._settings import Settings
from metercast.stream._tables import read_table

FIELDS = {1: "overload", -1: "reverse_overload"}
PASSED_ON = (0.5, 0.2, 0.05)  # of the days
RIVAL_DAYS = 90
RANGES = (0.02, 0.15, 0.4, 0.7)


class Feeder:
    def __init__(self, file, settings):
        self.file, self.settings, self.loads = file, settings, defaultdict(dict)
        readings = list(read_table(file, Settings(**settings)).readings())
        self.has_weather = any(each.weather for each in readings)
        for each in readings:
            self.loads[self.day(each.time)][each.time] = each.value

    def day(self, time):
        return datetime.fromtimestamp(time, ZoneInfo(self.settings["timezone"])).date().isoformat()

    def peak(self, day, sign):
        return max(sign * load for load in self.loads[day].values())

    def run(self, **alerts):
        """The schedules by day, and the alerts."""
        settings = Settings(**self.settings, gate="11:00", alerts=alerts)
        opened = OpenedInput(self.file, settings, None, None, self.has_weather)
        batches = play(Engine(opened.settings, kinds=("day_ahead", "alert")), opened.records())
        messages = [json.loads(value) for batch in batches for _, _, value in batch]
        schedules = {self.day(seconds(each["start"])): each for each in messages if "values" in each}
        return schedules, [each for each in messages if each["type"] == "alert"]


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def cases(feeder):
    """For each rating and whole day: the probability, the rival's, the outcome, and the peak's place."""
    year = list(feeder.loads)[-365:]
    for share in PASSED_ON:
        ratings = {sign: np.quantile([feeder.peak(day, sign) for day in year], 1 - share) for sign in FIELDS}
        schedules, _ = feeder.run(rating=ratings[1], reverse_rating=max(ratings[-1], 0))
        for sign in (sign for sign in FIELDS if ratings[sign] > 0):
            errors = []
            for day, schedule in schedules.items():
                if len(feeder.loads.get(day, ())) < len(schedule["values"]):
                    continue
                peak, highest = feeder.peak(day, sign), max(sign * load for load in schedule["values"])
                if day >= year[0] and len(errors) >= RIVAL_DAYS // 2 and (risk := schedule.get(FIELDS[sign])):
                    rival = np.mean(highest + np.array(errors[-RIVAL_DAYS:]) > ratings[sign])
                    inside = risk["peak"]["0.05"] <= peak <= risk["peak"]["0.95"]
                    yield risk["probability"], rival, peak > ratings[sign], inside
                errors.append(peak - highest)


def score(feeder):
    said, rival, passed, inside = np.array(list(cases(feeder)), float).T
    ours, theirs = (np.mean((each - passed) ** 2) for each in (said, rival))
    print(f"Brier {ours:.3f}, over the rival's {ours / theirs:.2f}, peaks in band {inside.mean():.0%}")
    for among in (np.digitize(said, RANGES) == place for place in range(len(RANGES) + 1)):
        if among.any():
            print(f"said {said[among].mean():.1%}, passed {passed[among].mean():.1%}, of {among.sum()}")


def count_warnings(feeder, rating, year):
    schedules, alerts = feeder.run(reverse_rating=rating, overload_probability=0.5, kinds=["overload"])
    over = {day for day in feeder.loads if day.startswith(year) and feeder.peak(day, -1) > rating}
    warnings = {
        "values": lambda each: -min(each["values"]) > rating,
        "band": lambda each: -min(each["quantiles"]["0.05"]) > rating,
        "probability 0.5": lambda each: each.get("reverse_overload", {}).get("probability", 0) >= 0.5,
        "probability 0.2": lambda each: each.get("reverse_overload", {}).get("probability", 0) >= 0.2,
    }
    for name, warns in warnings.items():
        flagged = {day for day, each in schedules.items() if day.startswith(year) and warns(each)}
        print(f"{name}: caught {len(flagged & over)} of {len(over)}, flagged {len(flagged)}")
    fired = {each["day"]: seconds(each["since"]) for each in alerts if each["day"].startswith(year)}
    came = {day: min(time for time, load in feeder.loads[day].items() if -load > rating) for day in over}
    before = sum(fired.get(day, time) < time for day, time in came.items())
    print(f"alert: caught {len(over & fired.keys())}, {before} beforehand, flagged {len(fired)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("--timezone", required=True)
    parser.add_argument("--holidays")
    parser.add_argument("--reverse-rating", type=float)
    parser.add_argument("--year", default="")
    given = parser.parse_args()
    feeder = Feeder(given.file, {"timezone": given.timezone, "holidays": given.holidays})
    if given.reverse_rating is None:
        score(feeder)
    else:
        count_warnings(feeder, given.reverse_rating, given.year)
