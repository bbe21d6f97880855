"""`metercast sources`: what each source's latest records decode to. It joins no group and writes nothing."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import Any

import orjson
from kafka import TopicPartition

from metercast.stream._codecs import encode
from metercast.stream._common.counted import counted
from metercast.stream._common.records import Decoded
from metercast.stream._errors import UserError
from metercast.stream._kafka.clients import open_admin, open_consumer
from metercast.stream._kafka.failures import as_user_errors, retried
from metercast.stream._kafka.poller import Poller
from metercast.stream._kafka.records import Polled
from metercast.stream._kafka.topics import Catalogue
from metercast.stream._settings import Settings
from metercast.stream._settings.declared import undeclared
from metercast.stream._sources.registry import RegistryDown, SchemaPending
from metercast.stream._sources.source import SourceDecoder, source_decoders

_MARKERS_ALLOWED_FOR = 20  # offsets that hold no record, beyond one marker for each record
_FURTHER_BACK = 8  # when aborted transactions or compaction have left too few
_LINES_A_RECORD = 5
_SHOWN_CHARACTERS = 400

Report = dict[str, Any]


def source_reports(settings: Settings, names: Sequence[str], count: int) -> Iterator[Report]:
    """One for each source: its topic, and its newest `count` records or what stands in the way."""
    if not settings.sources:
        raise UserError("there are no sources; give --config a file with a [sources.NAME] table")
    if unknown := [name for name in names if name not in settings.sources]:
        raise UserError(f"there is no source {unknown[0]!r}; the settings have {', '.join(settings.sources)}")
    decoders = [each for each in source_decoders(settings) if not names or each.name in names]
    with as_user_errors(settings), open_admin(settings) as admin:
        catalogue = Catalogue(admin, settings)
        for decoder in decoders:
            report: Report = {"source": decoder.name, "topic": decoder.topic, "records": []}
            if (topic := catalogue.find_named(decoder.topic)) is None:
                yield report | {"error": f"there is no topic {decoder.topic}"}
                continue
            report["partitions"] = topic.partitions
            sources = [TopicPartition(topic.name, number) for number in range(topic.partitions)]
            try:
                for number, record in _latest(settings, catalogue, sources, count):
                    report["records"].append(_record_report(decoder, number, record, settings))
            except RegistryDown as error:
                report["error"] = f"cannot use the schema registry: {error}"
            yield report


def is_sound(report: Report) -> bool:
    return "error" not in report and not any(record["rejected"] for record in report["records"])


def report_lines(report: Report) -> Iterator[str]:
    """Records' text is shown as JSON, which escapes what a terminal would obey."""
    size = f", {counted(report['partitions'], 'partition')}" if "partitions" in report else ""
    yield f"{report['source']}: {report['topic']}{size}"
    for record in report["records"]:
        yield f"  partition {record['partition']}, offset {record['offset']}: {_shown(record['value'])}"
        lines = [f"gives {_shown(each)}" for each in record["decoded"]]
        lines[:0] = (f"rejected as {each['reason']}: {_shown(each['detail'])}" for each in record["rejected"])
        yield from (f"    {line}" for line in lines[:_LINES_A_RECORD])
        if len(lines) > _LINES_A_RECORD:
            yield f"    and {len(lines) - _LINES_A_RECORD} more"
    if "error" in report or not report["records"]:
        yield f"  {report.get('error', 'it holds no records')}"


def _latest(
    settings: Settings, catalogue: Catalogue, sources: list[TopicPartition], count: int
) -> list[tuple[int, Polled]]:
    consumer = retried(lambda: open_consumer(settings, fetch_max_wait_ms=20), settings)
    with contextlib.closing(consumer):
        firsts = {source: catalogue.first_offset(source) for source in sources}
        ends = {source: catalogue.stable_offset(source) for source in sources}
        poller = Poller(consumer, {sources[0].topic}, {sources[0].topic})
        consumer.assign(sources)
        back = 2 * count + _MARKERS_ALLOWED_FOR
        while True:
            for source, end in ends.items():
                consumer.seek(source, max(firsts[source], end - back))
            found = _read_up_to(ends, consumer, poller, settings)
            if len(found) >= count or all(end - back <= firsts[source] for source, end in ends.items()):
                return sorted(found, key=lambda each: (each[1].timestamp, each[1].offset))[-count:]
            back *= _FURTHER_BACK


def _read_up_to(
    ends: dict[TopicPartition, int], consumer: Any, poller: Poller, settings: Settings
) -> list[tuple[int, Polled]]:
    found: list[tuple[int, Polled]] = []
    deadline = time.monotonic() + settings.connect_timeout.total_seconds()
    while any((consumer.position(source, 1000) or 0) < end for source, end in ends.items()):
        if time.monotonic() > deadline:
            raise UserError(f"{next(iter(ends)).topic} gives no records; check that its brokers are up")
        found += ((at.partition, each) for at, some in poller.poll(100).items() for each in some)
    return found


def _record_report(decoder: SourceDecoder, number: int, record: Polled, settings: Settings) -> Report:
    items, faults, payload = _decoded(decoder, record)
    refusals = [fault.refusal for fault in faults]
    refusals += filter(None, (undeclared(item, settings) for item in items))  # as the engine will find
    try:
        value = orjson.loads(payload or b"null")
    except ValueError:
        value = (payload or b"").decode(errors="backslashreplace")
    return {
        "partition": number,
        "offset": record.offset,
        "value": value,
        "decoded": [orjson.loads(encode.item(item)) for item in items],
        "rejected": [{"reason": each.reason, "detail": each.detail} for each in refusals],
    }


def _decoded(decoder: SourceDecoder, record: Polled) -> Decoded:
    while True:  # the registry's request has a time-out
        try:
            return decoder.decode(record.key, record.value)
        except RegistryDown:
            raise
        except SchemaPending:
            time.sleep(0.02)


def _shown(value: Any) -> str:
    text = orjson.dumps(value).decode()
    return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "…"
