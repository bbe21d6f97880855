"""The decoder's short way, for one record and for a batch, must agree with the message models."""

import json
import random

import numpy as np
import pytest

from metercast.models._facade import CHANNEL_NAMES
from metercast.stream._codecs.decode import Decoder
from metercast.stream._codecs.usual import UsualDecoder
from metercast.stream._common.columns import Columns
from metercast.stream._settings import Settings

# As JSON. A parser that skips a field may overlook the last five.
ODD = [b"null", b"true", b"1", b'""', b'"7"', b'"a\\n"', b"-1e300", b"NaN", b"[]", b"{}", b'"missing"']
ODD += [b'"\xff"', b'"\\ud800"', b"1" * 4400, b"[" * 32 + b"]" * 32, b"[" * 250 + b"]" * 250]
TIMES = ["2026-01-05T08:00:00+01:00", "2026-01-05 08:00", 1_767_571_200_000]
METERS = ["m", 4711, "zähler"]
READING = {"meter": METERS, "timestamp": TIMES, "value": [5, -2.5]}
BESIDE_READING = {
    "quality": ["actual", "estimated"],
    "history": [True, False],
    "normalised": [True, False],
    "type": ["reading"],
    "price": [3],
} | {name: [0, 12.5, None] for name in CHANNEL_NAMES}
WEATHER = {"type": ["weather"], "meter": METERS, "start": TIMES, "interval_seconds": [60, 3600]}
BESIDE_WEATHER = {"station": ["s"], "relay": [False]} | {name: [[1, 2.5], [-99]] for name in CHANNEL_NAMES}
NESTED = {"meter": "device.id", "value": "kw", "quality": "", "humidity": "air.now.wet", "history": "old"}


def an_object(rng, paths):
    usual, further = (WEATHER, BESIDE_WEATHER) if rng.random() < 0.2 else (READING, BESIDE_READING)
    mapped, fields = usual is READING and rng.random() < 0.8, []
    for name, choices in (usual | further | {"unknown": [[{"a": 1}]]}).items():
        if rng.random() < (0.95 if name in usual else 0.3):
            value = rng.choice(ODD) if rng.random() < 0.04 else json.dumps(rng.choice(choices)).encode()
            path = paths.get(name) if mapped and rng.random() < 0.95 else None
            outer, *inner = (path or name).encode().split(b".")
            for step in reversed(inner):
                value = b'{"%b":%b}' % (step, value)
            fields.append(b'"%b":%b' % (outer, value))
    return b"{%b}" % b",".join(fields)


def a_record(rng, paths):
    kind = rng.random()
    if kind < 0.1:
        return b"[%b]" % b",".join(an_object(rng, paths) for _ in range(rng.randrange(3)))
    return rng.choice([None, b"", b"{", *ODD]) if kind < 0.13 else an_object(rng, paths)


def filled_rows(columns):
    weather = np.nan if columns.weather is None else columns.weather
    weather = np.broadcast_to(weather, (len(columns.meters), len(CHANNEL_NAMES)))
    rows = zip(*columns[:3], weather, *columns[4:7], strict=True)
    return [repr(row) if row[0] else "" for row in rows]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"mapping": NESTED},
        {"mapping": {"value": "kw|kwh"}},
        {"mapping": {"value": "temperature", "temperature": "value"}},
        {"inputs": ["price"]},
        {"limits": {"nesting": 2, "id_length": 4, "record_bytes": 130}},
    ],
)
def test_the_short_way_changes_no_result(settings, monkeypatch):
    rng, decoder = random.Random(1), Decoder(Settings(**settings))
    values = [a_record(rng, settings.get("mapping", {})) for _ in range(1500)]
    keys = rng.choices([b"key", b"key", None, b"\xff"], k=len(values))
    singly, columns = list(map(decoder.decode, keys, values)), decoder.columns(keys, values)

    monkeypatch.setattr(UsualDecoder, "items", lambda *_: None)
    monkeypatch.setattr(UsualDecoder, "reading", lambda *_: None)
    expected = list(map(decoder.decode, keys, values))

    for row, record in enumerate(expected):
        assert repr(singly[row]) == repr(columns.record(row)) == repr(record)
    assert filled_rows(columns) == filled_rows(Columns.of(expected))
    assert any(columns.meters)


@pytest.mark.parametrize("settings", [{}, {"mapping": NESTED}, {"inputs": ["price"]}])
def test_a_bad_record_sends_no_other_the_long_way(settings, monkeypatch):
    decoder, long_way = Decoder(Settings(**settings)), []
    good = b'{"meter":"m","timestamp":1767571200,"value":1,"unknown":%b}'
    bad = [None, b"{", good % b'"\xff"', good % ODD[-1], good.replace(b'"m"', b'"\\n"') % b"1"]
    values = [value for each in bad for value in (each, *[good % b"[{}]"] * 20)]
    decode = decoder.decode
    monkeypatch.setattr(decoder, "decode", lambda key, value: long_way.append(value) or decode(key, value))

    columns = decoder.columns([None] * len(values), values)

    assert long_way == bad
    assert columns.meters.count("m") == len(values) - len(bad)


def test_an_empty_batch_has_no_rows():
    assert not Decoder(Settings()).columns([], []).meters
