"""Where the sink goes on in each partition, and what Kafka lost before it got there."""

from metercast.stream._record.store import LogId, Offsets, Skip

_DELETED = "Kafka deleted these messages before the sink read them. Lengthen the topic's retention"
_CUT_BACK = (
    "the partition now ends before this offset, so Kafka has lost messages. It is read again from its start"
)
_RECREATED = "the topic was created anew, so whatever the old one held past its offset is lost"


def resume(stored: Offsets, first: Offsets, ends: Offsets) -> tuple[Offsets, list[Skip]]:
    """From the stored offsets, and those at which the partitions now begin and end."""
    positions, skips = dict(first), []
    for log, start in first.items():
        if log not in stored:
            skips += _before_first_sight(log, start, stored)
        elif stored[log] < start:
            skips.append(Skip(log, stored[log], start - 1, _DELETED))
        elif stored[log] > ends[log]:
            skips.append(Skip(log, stored[log], None, _CUT_BACK))
        else:
            positions[log] = stored[log]
    return positions, skips


def _before_first_sight(log: LogId, start: int, stored: Offsets) -> list[Skip]:
    """What had gone from a topic before the sink ever read it is no loss of the sink's."""
    known = [each.partition for each in stored if each.topic == log.topic]
    skips = [Skip(log, 0, None, _RECREATED)] if log.partition in known else []
    return [*skips, Skip(log, 0, start - 1, _DELETED)] if known and start else skips
