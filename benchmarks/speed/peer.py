"""The peer: Quix Streams with exactly-once, and a river HoltWinters for each key.

`peer` keeps each model in Quix's state store, so that it survives as metercast's do. `peer-no-state`
keeps them in a dictionary, and would lose them all in a crash.
"""

import copy
import math
import pickle
import sys

from quixstreams import Application
from quixstreams.state.rocksdb import RocksDBOptions
from river.time_series import HoltWinters

bootstrap, name = sys.argv[1:]

warmed = HoltWinters(alpha=0.1, beta=0.01, gamma=0.2, seasonality=336)
for step in range(4 * 336):
    warmed.learn_one(400 - 90 * math.cos(step / 48 * math.tau))
models = {}


def answer(model, reading):
    model.learn_one(reading["value"])
    return {"meter": reading["meter"], "origin": reading["timestamp"], "values": model.forecast(48)}


def with_state(reading, state):
    model = state.get("model") or copy.deepcopy(warmed)
    forecast = answer(model, reading)
    state.set("model", model)
    return forecast


def without_state(reading):
    if reading["meter"] not in models:
        models[reading["meter"]] = copy.deepcopy(warmed)
    return answer(models[reading["meter"]], reading)


app = Application(
    broker_address=bootstrap,
    consumer_group=name,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    # By count alone, so that the last commit of a backlog does not wait for a timer.
    commit_every=10_000,
    commit_interval=3600,
    state_dir=f"{name}-state",
    rocksdb_options=RocksDBOptions(dumps=pickle.dumps, loads=pickle.loads),
)
readings = app.dataframe(app.topic(f"{name}.readings"))
forecasts = readings.apply(with_state, stateful=True) if name == "peer" else readings.apply(without_state)
forecasts.to_topic(app.topic(f"{name}.forecasts"))
app.run(timeout=300)
