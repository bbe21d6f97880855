"""Messages of inputs and external members, and a feeder that answers to a price."""

import random

from support.engine import DAY, HOUR, MONDAY, load, reading, stamp


def sent(start, values, interval=HOUR, name="tso", meter="m", station=None):
    whose = {"station": station} if station else {"meter": meter}
    series = {"start": stamp(start), "interval_seconds": interval, "values": values}
    return {"type": "input", "name": name} | whose | series


def price(time):
    return random.Random(time // (3 * HOUR)).choice([0.125, 0.125, 0.25, 0.75])


def priced_load(time):
    return round(load(time) * (1.1 - 0.4 * price(time)) + random.Random(time).gauss(0, 2), 2)


def priced_days(days, meters=("m",), station=None):
    """For each day: prices and a forecast for two days, which the next day's rewrite; and the readings."""
    for day in range(days):
        times = range(MONDAY + day * DAY, MONDAY + (day + 2) * DAY, HOUR)
        prices = [price(time) + day / 1000 for time in times]
        outside = [round(priced_load(time) * random.Random(time + day).gauss(1, 0.01), 1) for time in times]
        ahead = [sent(times[0], prices, name="price", station=station)] if station else []
        for meter in meters:
            ahead += [sent(times[0], prices, name="price", meter=meter)] * (not station)
            ahead.append(sent(times[0], outside, meter=meter))
        yield ahead, [reading(time, priced_load(time), meter) for time in times[:24] for meter in meters]
