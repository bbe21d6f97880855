"""A worker takes over the state topic that a killed worker of each format left behind."""

import json

import pytest
import tomli_w

from support.engine import DAY, MONDAY, Stream, error, readings, stamp
from support.fleet import Fleet
from support.kafka import read_messages, send
from support.released import SETTINGS, VERSIONS, ZONE, killed_worker

NOW = MONDAY + 21 * DAY + DAY // 4


@pytest.mark.parametrize("version", VERSIONS)
def test_a_take_over_loses_nothing(apache_kafka, workers, tmp_path, version):
    left = killed_worker(version)
    later = [*readings(1, NOW, meter="home", zone=ZONE), *readings(1, NOW, meter="feeder", zone=ZONE)]
    values = [*left.readings, *(json.dumps(each).encode() for each in later)]
    fleet = Fleet(workers, [(None, value) for value in values], partitions=1)
    fleet.send()
    (tmp_path / "archive").write_bytes(left.archive)
    fleet.state("import", tmp_path / "archive")  # it makes the topic
    assert fleet.state("list").count("\n") == 5
    fleet.state("reset", "--all", "--yes")
    checkpoint = json.loads(left.records[b"checkpoint"])
    ours = {"group": workers.prefix, "topic": fleet.topic("readings"), "topic_id": None}
    records = left.records | {b"checkpoint": json.dumps(checkpoint | ours).encode()}
    send(workers.bootstrap, fleet.topic("state"), records.items())
    fleet.delete_input_before({0: checkpoint["replay_from"]})

    (tmp_path / "settings.toml").write_text(tomli_w.dumps(SETTINGS))
    worker = fleet.start("--config", tmp_path / "settings.toml")
    fleet.catch_up(worker)
    assert worker.metric("metercast_replayed_records_total") == 24
    assert worker.stop() == 0

    undisturbed = Stream(**SETTINGS)
    for snapshot in left.snapshots().values():
        undisturbed.engine.restore(snapshot)
    undisturbed.send(*left.readings[checkpoint["replay_from"] :])
    published = read_messages(workers.bootstrap, fleet.topic("forecasts"), len(later))
    assert published == undisturbed.forecasts(*later)
    assert (published[0]["origin"], published[0]["status"]) == (stamp(NOW), "ok")
    assert error(published[0], ZONE) < 0.01
    facts = json.loads(fleet.state("show", "feeder"))
    assert (facts["format"], facts["readings"]) == (3, 48 * 22 + 12)
