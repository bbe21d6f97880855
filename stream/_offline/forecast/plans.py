"""Lets the last forecast show adjustments and dated `meter` messages that follow the last reading.

The engine forecasts only when a reading comes, so those are moved to just before their meter's last ones.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

from metercast.stream._common.records import INTERVALS, Adjustment, Decoded, Item, Listing, Reading

_LAST_READINGS = 2 * max(INTERVALS)  # the very last may be a sample that completes no interval


def with_plans_in_time(read: Callable[[], Iterator[Decoded]]) -> Iterator[Decoded]:
    """`read` gives a file's records, and is called twice."""
    newest: dict[str, int] = {}
    plans: dict[str, list[tuple[int, Item]]] = defaultdict(list)  # each with the number of its record
    for number, record in enumerate(read()):
        for item in record.items:
            if type(item) is Reading:
                newest[item.meter] = max(item.time, newest.get(item.meter, 0))
            elif _is_plan(item):
                plans[item.meter].append((number, item))
    totals = [meter for meter in plans if meter not in newest]  # theirs move with the first meter to end
    for number, record in enumerate(read()):
        ending = [
            item.meter
            for item in record.items
            if plans and type(item) is Reading and item.time >= newest.get(item.meter, 0) - _LAST_READINGS
        ]
        if ending:
            for meter in (*ending, *totals):
                yield from (Decoded([plan]) for at, plan in plans.pop(meter, ()) if at >= number)
            totals = []
        if any(map(_is_plan, record.items)):
            record = record._replace(items=[i for i in record.items if not _is_plan(i) or i.meter in plans])
        yield record


def _is_plan(item: Item) -> bool:
    return type(item) is Adjustment or (type(item) is Listing and item.start > 0)
