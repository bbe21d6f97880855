"""A file's records through one engine, with the round trips that totals make through Kafka."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain

from metercast.stream._codecs.total_records import decode_total_record
from metercast.stream._common.records import Decoded, Item, Listing, Reading
from metercast.stream._common.times import LONGEST_DAY
from metercast.stream._common.total_records import ForTotal
from metercast.stream._engine import Engine, Output
from metercast.stream._offline import batches
from metercast.stream._settings import Settings

log = logging.getLogger(__name__)


def play(
    engine: Engine, records: Iterable[Decoded], at_once: bool = False, more_may_come: bool = False
) -> Iterator[list[Output]]:
    """Yields the messages of each record, and of the totals that it completes.

    Readings of one time are taken to arrive together. `at_once` is for a pipe, which may pause.
    With `more_may_come`, totals are left waiting for their late members at the end, as a worker's would be.
    """
    totals, last, ahead = engine.totals, None, deque[Decoded]()
    # A copy of the readings topic has the totals' own records, and the members' readings too.
    unread = (record for record in records if type(record) is not ForTotal)
    is_backlog = False if at_once else None  # a roll call waits for the end of a backlog, as on Kafka
    while record := ahead.popleft() if ahead else next(unread, None):
        if totals.in_use:
            time = record.items[-1].time if record.items and type(record.items[-1]) is Reading else None
            if time is None or time != last:
                yield from _exchange(engine, roll_calls=not is_backlog)
            last = time
        yield engine.process(record)
        if at_once and totals.in_use:
            yield from _exchange(engine, roll_calls=False)
        if is_backlog is None and totals.in_use and any(_live_readings(record)):
            is_backlog = _goes_meter_by_meter(record, unread, ahead)
    yield from _exchange(engine, roll_calls=True)
    if not more_may_come:
        totals.stop_waiting()
        yield from _exchange(engine, roll_calls=True)
    if empty := totals.without_members():
        more = f" or of {len(empty) - 1:,} more" if empty[1:] else ""
        log.warning("No meter is part of the total %r%s; check its `meters`.", empty[0], more)


def play_in_batches(
    engine: Engine, records: Iterable[Decoded], more_may_come: bool = False
) -> Iterator[list[Output]]:
    """For settings with no totals: the same messages, in batches until a `meter` message names a total."""
    unread, naming = iter(records), list[Decoded]()

    def before_totals() -> Iterator[Decoded]:
        for record in unread:
            if any(map(names_a_total, record.items)):
                naming.append(record)
                return
            if type(record) is not ForTotal:
                yield record

    for batch in batches.of_records(before_totals()):
        yield from batches.play_batch(engine, batch)
    yield from play(engine, chain(naming, unread), more_may_come=more_may_come)


def names_a_total(item: Item) -> bool:
    return type(item) is Listing and bool(item.facts.get("part_of"))


def warn_of_absent_members(engine: Engine, settings: Settings) -> None:
    """A total waits for a member that is named by id, so a misspelling can hold it up or keep it silent."""
    heard = {name for name, m in engine.meters.items() if m.has_readings or m.is_total}
    heard.update(engine.totals.retired.names())
    named = {
        (total, meter) for total, rule in settings._member_rules.by_total.items() for meter in rule.named
    }
    listed = ((m.id, facts) for m in engine.meters.values() for _, facts in m.listings.periods(0))
    named |= {(total, meter) for meter, facts in listed for total in facts.get("part_of") or ()}
    if absent := sorted((total, meter) for total, meter in named if meter not in heard):
        more = f", and {len(absent) - 1:,} more like it" if absent[1:] else ""
        log.warning("The total %r names %r, which has no readings%s; check the spelling.", *absent[0], more)


def _goes_meter_by_meter(opening: Decoded, unread: Iterator[Decoded], ahead: deque[Decoded]) -> bool:
    """Whether the next meter starts over a day before the first one ends. It reads that far, into `ahead`."""
    *_, last = _live_readings(opening)
    for record in unread:
        ahead.append(record)
        for reading in _live_readings(record):
            if reading.meter != last.meter:
                return last.time - reading.time > LONGEST_DAY
            last = reading
    return False


def _live_readings(record: Decoded) -> Iterator[Reading]:
    return (item for item in record.items if type(item) is Reading and not item.history)


def _exchange(engine: Engine, roll_calls: bool) -> Iterator[list[Output]]:
    """Until no total has anything more to say."""
    totals = engine.totals
    while outputs := totals.take_outputs() or (
        roll_calls and [totals.call(call) for call in list(totals.wanted_calls.values())]
    ):
        for _, _, value in outputs:
            yield engine.process(ForTotal.of(decode_total_record(value)))
