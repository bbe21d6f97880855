"""Imports an archive. Where it can, it puts each partition back as it stood in the log."""

import logging
from pathlib import Path

from kafka import TopicPartition

from metercast.stream._common.counted import counted
from metercast.stream._engine.snapshots.archive import read_archive
from metercast.stream._engine.snapshots.format import without_offsets
from metercast.stream._errors import UserError
from metercast.stream._kafka.records import partition_of
from metercast.stream._kafka.topics import Topic
from metercast.stream._settings.kafka import KafkaSettings
from metercast.stream._worker.state.backup import Backup, survey
from metercast.stream._worker.state.changes import load_partitions
from metercast.stream._worker.state.editor import Editor, editing
from metercast.stream._worker.state.records import Checkpoint, Strays
from metercast.stream._worker.state.store import Store, open_store

log = logging.getLogger(__name__)


def import_meters(settings: KafkaSettings, path: Path, replace: bool) -> None:
    backup = survey(path)
    with open_store(settings) as store, editing(store) as editor:
        readings, lost = load_partitions(store, editor)
        if not replace and (present := [meter for meter in backup.chosen if meter in editor.homes]):
            raise UserError(
                f"{len(present)} of these meters have state, such as {present[0]!r}; add --replace"
            )
        stays = {meter: min(homes) for meter, homes in editor.homes.items() if len(homes) == 1}

        def home_of(name: str) -> int:
            return stays.get(name, partition_of(name.encode(), readings.partitions, settings.partitioner))

        moves = any(backup.origins[index] != home_of(meter) for index, meter in backup.meters.items())
        in_place = _plan_replays(store, editor, readings, lost, backup, moves)
        others = set(range(readings.partitions)) - in_place
        for index, snapshot in enumerate(read_archive(path)):
            own = in_place.intersection([backup.origins[index]])  # its old partition, if that is in place
            if (meter := backup.meters.get(index)) is not None:
                if backup.chosen[meter] == index:
                    home = home_of(meter)
                    editor.put(home, meter, snapshot if home in own else without_offsets(snapshot))
            elif (entry := backup.kept.get(index)) and (replace or entry.key not in editor.kept_homes):
                last = backup.last_kept[entry] == index
                if entry.placement == "by_name":
                    own = {home_of(entry.name)} if last else set()
                elif entry.placement == "everywhere" and last:
                    own |= others
                if own:
                    editor.put_kept(own, entry.key, snapshot)
    log.info("imported %s into %s", counted(len(backup.chosen), "meter"), settings.topic("state"))


def _plan_replays(
    store: Store, editor: Editor, readings: Topic, lost: set[int], backup: Backup, moves: bool
) -> set[int]:
    """Set the checkpoints of the lost partitions. Returns those on which the backup's offsets hold."""
    in_place, offsets = set(), store.group_offsets()
    for number, present in editor.checkpoints.items():
        then = backup.checkpoints.get(number)
        if then and not _is_of_this_log(then, store, readings, number):
            then = None
        same_count = then is not None and then.partitions == readings.partitions
        plan = present.model_copy()
        if then:
            plan.replay_from, plan.forgotten = then.replay_from, then.forgotten
            plan.committed = max(then.committed, offsets.get(number, 0))
        if then and same_count and not moves:
            plan.engine, plan.strays = then.engine, then.strays
            plan.engine_at = then.committed if then.engine_at is None else then.engine_at
        else:
            plan.engine_at = plan.committed
            plan.strays = Strays(until=plan.committed, partitioner=store.settings.partitioner)
        # Only an import sets `engine_at`, so an equal checkpoint is this import's own, from an earlier try.
        if number in lost or plan.record() == present.record():
            editor.checkpoints[number] = plan
            if same_count:
                in_place.add(number)
    return in_place


def _is_of_this_log(then: Checkpoint, store: Store, readings: Topic, number: int) -> bool:
    """With no id, nothing tells a topic from one that was made again under its name."""
    if not readings.id or (then.topic, then.topic_id) != (readings.name, readings.id):
        return False
    return then.committed <= store.catalogue.high_watermark(TopicPartition(readings.name, number))
