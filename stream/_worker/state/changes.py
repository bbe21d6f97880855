"""Forgets meters."""

import contextlib
import logging
from collections.abc import Sequence

from kafka import TopicPartition

from metercast.stream._errors import UserError
from metercast.stream._kafka.topics import Topic
from metercast.stream._settings.kafka import KafkaSettings
from metercast.stream._worker.state.checks import check_owner, check_topics
from metercast.stream._worker.state.editor import Editor, editing
from metercast.stream._worker.state.records import Checkpoint
from metercast.stream._worker.state.store import Store, open_store

log = logging.getLogger(__name__)


def reset_meters(settings: KafkaSettings, meters: Sequence[str]) -> None:
    with open_store(settings) as store, editing(store) as editor:
        store.require_topic()
        load_partitions(store, editor)
        uncovered = [n for n, each in editor.checkpoints.items() if each.replay_from < each.committed]
        for meter in dict.fromkeys(meters):
            if meter in editor.homes:
                editor.remove(meter)
            elif uncovered:
                log.warning("meter %r has no snapshot; any readings that it has sent are forgotten", meter)
                for number in uncovered:
                    editor.keep_from_replay(number, meter)
            else:
                raise UserError(f"no snapshot of meter {meter!r}, so nothing was reset; see `state list`")
    log.info("forgot %s", ", ".join(map(repr, meters)))


def reset_all(settings: KafkaSettings) -> None:
    """Forget every meter and hand the topic to this group. Input already read is not read again."""
    with open_store(settings) as store, editing(store) as editor:
        store.require_topic()
        readings, offsets = _checked_readings(store), store.group_offsets()
        for number, stored in store.partitions():
            editor.note(stored)
            old = None
            with contextlib.suppress(UserError):  # this is the way out of an unreadable checkpoint
                old = stored.checkpoint()
            if old:
                store.require_stopped(old.group)
            position = _position(store, readings, number, old, offsets.get(number))
            editor.start_checkpoint(number, position, position)
        count = len(editor.homes)
        for meter in list(editor.homes):
            editor.remove(meter)
        for name in list(editor.kept_homes):
            editor.put_kept((), name, b"")
    log.info("forgot %d meters", count)


def _position(store: Store, readings: Topic, number: int, old: Checkpoint | None, offset: int | None) -> int:
    source = TopicPartition(readings.name, number)
    if old:
        offset = old.committed if (old.topic, old.topic_id) == (readings.name, readings.id) else None
    if offset is None:
        return store.catalogue.first_offset(source)
    return min(offset, store.catalogue.high_watermark(source))


def load_partitions(store: Store, editor: Editor) -> tuple[Topic, set[int]]:
    """Returns the readings topic, and the partitions that had no checkpoint."""
    readings, offsets, lost = _checked_readings(store), store.group_offsets(), set()
    for number, stored in store.partitions():
        editor.note(stored)
        if checkpoint := stored.checkpoint():
            check_owner(checkpoint, readings, store.settings)
            editor.checkpoints[number] = checkpoint
        else:  # if the state was lost, a backup catches up from the input that is left
            first = store.catalogue.first_offset(TopicPartition(readings.name, number))
            editor.start_checkpoint(number, first, max(offsets.get(number, first), first))
            lost.add(number)
    return readings, lost


def _checked_readings(store: Store) -> Topic:
    topics = store.catalogue.ensure(["readings", "state"])
    check_topics(store.catalogue, topics, store.settings)
    return topics["readings"]
