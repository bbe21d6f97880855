"""The decoder's short way must agree with the message models."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from metercast.models._facade import CHANNEL_NAMES
from metercast.stream._codecs import decode
from metercast.stream._codecs.usual import usual_reading
from metercast.stream._settings import Settings

ODD = [None, True, "", "7", -1e300, float("nan"), [], {}]


def mostly(*sound):
    return st.sampled_from([*sound * 24, *ODD])


objects = st.fixed_dictionaries(
    {
        "meter": mostly("m", 4711, -3, "zähler"),
        "timestamp": mostly("2026-01-05T08:00:00+01:00", "2026-01-05 08:00", 1_767_571_200_000),
        "value": mostly(5, -2.5),
    },
    optional={
        "quality": mostly("actual", "estimated", "missing"),
        "history": mostly(True, False, 1),
        "normalised": mostly(True, False),
        "type": mostly("reading", "reading", "weather", "meter"),
        "unrelated": mostly(1),
        **dict.fromkeys(CHANNEL_NAMES, mostly(0, 12.5, None)),
    },
)


def test_the_short_way_changes_no_result(monkeypatch):
    decoder, taken = decode.Decoder(Settings()), []

    @settings(derandomize=True, database=None, deadline=None, max_examples=500)
    @given(objects)
    def check(found):
        value = json.dumps(found).encode()
        quick = decoder.decode(b"key", value)
        with monkeypatch.context() as patch:
            patch.setattr(decode, "usual_reading", lambda *_: None)
            assert repr(tuple(map(list, decoder.decode(b"key", value)[:2]))) == repr(
                tuple(map(list, quick[:2]))
            )
        taken.append(usual_reading(found, 256))

    check()
    assert sum(bool(each and each.weather) for each in taken) > 20
