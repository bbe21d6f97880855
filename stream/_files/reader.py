"""From a file to a table of readings."""

import csv
import io
from datetime import datetime

import numpy as np

from metercast.stream._errors import UserError
from metercast.stream._files.source import open_source, stem
from metercast.stream._files.table import Table
from metercast.stream._settings import Settings


def read_table(path: str, settings: Settings) -> Table:
    with open_source(path) as source:
        rows = csv.DictReader(io.TextIOWrapper(source.content, "utf-8-sig", newline=""))
        if not {"timestamp", "value"} <= set(rows.fieldnames or ()):
            raise UserError(f"{path} needs the columns timestamp and value")
        kept = [row for row in rows if row["value"]]
    if not kept:
        raise UserError(f"{path} holds no readings")
    name = stem(path)
    meters, meter = np.unique([row.get("meter", name) for row in kept], return_inverse=True)
    time = np.array([datetime.fromisoformat(row["timestamp"]).timestamp() for row in kept], np.int64)
    order = np.lexsort((meter, time))
    value = np.array([float(row["value"]) for row in kept])[order]
    temperature = None
    if "temperature" in kept[0]:
        temperature = np.array([float(row["temperature"] or "nan") for row in kept])[order]
    steps = np.diff(np.unique(time))
    interval = int(np.median(steps)) if len(steps) else None
    return Table(meters.tolist(), meter[order].astype(np.int32), time[order], value, temperature, interval)
