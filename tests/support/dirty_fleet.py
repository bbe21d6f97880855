"""A random log in which every kind of meter is mostly punctual, and meets every kind of trouble.

It imports nothing of the engine, so that any commit can be given the same records.
"""

import json
import math
import random
from datetime import UTC, datetime

HOUR, DAY = 3600, 86_400
START = 1_792_108_800  # nine days before Berlin's clock goes back; a calendar page ends within three weeks
GROUPS = {
    "plain": {},
    "home": {"profile": "compact", "measures": "energy", "unit": "kWh"},
    "gated": {"gate": "11:00", "publish_actuals": True},
    "thinned": {"profile": "compact", "publish_every": "6h", "horizon": "3h"},
    "shown": {"publish_members": True, "horizon": "30h", "stamp": "end", "quantiles": [0.1, 0.5, 0.9]},
    "warm": {},
    "sunny": {"station": "sky", "gate": "09:15"},
    "part": {"profile": "compact", "station": "sky"},
    "scaled": {"scale": 0.001, "valid_range": [0.3, 0.53], "publish_actuals": True, "publish_members": True},
}
SETTINGS = {
    "timezone": "Europe/Berlin",
    "holidays": "DE",
    "groups": {name: {"meters": [f"{name}-*"], **own} for name, own in GROUPS.items()},
    "totals": {"sum": {"meters": ["part-*"]}},
}


def stamp(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


def air(time):
    return round(9 - 5 * math.cos(time / DAY * math.tau) + 4 * math.sin(time / DAY), 1)


def records(seed, days=14):
    """(key, value) pairs, in the order of their arrival."""
    chance = random.Random(seed)
    start = START + chance.randrange(4) * 30 * DAY
    meters = [f"{group}-{number}" for group in GROUPS for number in range(2)]
    timed = [each for meter in meters for each in _life(meter, start, days, chance)]
    for time in range(start, start + days * DAY, 6 * HOUR):
        timed.append((time - 1, "sky", _weather(time, chance) | {"station": "sky", "relay": False}))
        if chance.random() < 0.3:
            timed.append((time + 7 * HOUR, "", {"type": "tick", "time": stamp(time + 7 * HOUR)}))
    timed.sort(key=lambda each: each[0])
    return [(key.encode(), json.dumps(body).encode()) for _, key, body in timed]


def _weather(time, chance):
    degrees = [air(time + hour * HOUR) + chance.randrange(3) for hour in range(48)]
    return {"type": "weather", "start": stamp(time), "interval_seconds": HOUR, "temperature": degrees}


def _life(meter, start, days, chance):
    """Yields each message with the time at which it arrives."""
    interval, time = chance.choice((900, 1800, 1800, HOUR)), start
    live_from, trouble = start + chance.choice((0, 0, 3, 9)) * DAY, chance.choice((0.002, 0.01, 0.04))
    level, stuck_until, packed, pack_until = 400.0, 0, [], 0
    if chance.random() < 0.3:  # a false start
        for step in range(-3, 0):
            yield start, meter, {"meter": meter, "timestamp": stamp(start + step * interval), "value": 9e7}
    while time < start + days * DAY:
        load = level * (1 - 0.3 * math.cos(time / DAY * math.tau)) * chance.gauss(1, 0.01)
        body = {
            "meter": meter,
            "timestamp": stamp(time),
            "value": 77 if time < stuck_until else round(load, 2),
        }
        body |= {"history": True} if time < live_from else {}
        body |= {"temperature": air(time), "humidity": 70} if meter.startswith(("warm", "sunny-0")) else {}
        arrives, more = time, []
        match chance.randrange(24) if chance.random() < trouble else None:
            case 0:
                body = None
            case 1:
                arrives += chance.choice((1, 5, 30)) * HOUR
            case 2:
                more = [body]
            case 3:
                more = [body | {"value": load + 5, "timestamp": stamp(time - 2 * interval)}]
            case 4:
                body["value"] = chance.choice((0, 4 * load, 1e9, -load, None, "high"))
            case 5:
                body["timestamp"] = stamp(time + chance.choice((-60, -59, 1, 59, 60, 420, 9 * DAY)))
            case 6:
                body["quality"] = chance.choice(("estimated", "missing"))
            case 7:
                body |= chance.choice(({"history": True}, {"normalised": True}, {"site": "north"}))
            case 8:
                body["temperature"] = chance.choice((air(time) + 13, air(time) + 30, 900, None))
            case 9:
                level *= chance.choice((0.5, 1.3, 1000, 0.001))
            case 10:
                stuck_until = time + chance.choice((2, 20)) * HOUR
            case 11:
                time += chance.choice((3, 8, 50)) * HOUR
            case 12:
                interval = chance.choice((900, 1800, HOUR))
            case 13:
                more = [{"type": chance.choice(("retire", "relearn")), "meter": meter}]
            case 14:
                begins = time + chance.randrange(-8, 30) * 900
                more = [{"type": "maintenance", "start": stamp(begins), "end": stamp(begins + 2 * HOUR)}]
            case 15:
                more = [{"type": "meter", **chance.choice(_FACTS)}]
            case 16:
                more = [{"type": "meter", "start": stamp(time + 5 * HOUR), **chance.choice(_FACTS)}]
            case 17:
                span = {"start": stamp(time + HOUR), "end": stamp(time + 3 * HOUR)}
                more = [{"type": "adjustment", "value": -40, **span}] * (chance.random() < 0.3)
            case 18:
                span = {"start": stamp(time + DAY)[:10], "end": stamp(time + 2 * DAY)[:10]}
                more = [{"type": "closed", **span}] * (chance.random() < 0.3)
            case 19:
                more = [_weather(time, chance)]
            case 20:
                body["timestamp"] = stamp(time)[:19]
            case 21 | 22 | 23:
                pack_until = time + chance.choice((3, 30, 70)) * HOUR
        bodies = [each | {"meter": meter} for each in (body, *more) if each]
        if time < pack_until:
            packed += bodies
        else:
            yield from [(time, meter, packed)] if packed else []
            yield from ((arrives, meter, each) for each in bodies)
            packed = []
        time += interval


_FACTS = ({"rating": 450}, {"rating": None}, {"station": "sky"}, {"station": None}, {"part_of": ["sum"]})
