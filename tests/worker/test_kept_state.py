"""What a partition keeps beside its meters: through the state topic, an export and an import."""

import numpy as np

from metercast.stream._engine import Engine
from metercast.stream._engine.keepers import kept_in
from metercast.stream._engine.snapshots.archive import read_archive, write_archive
from metercast.stream._engine.snapshots.format import unpack
from metercast.stream._kafka.records import key_hash
from metercast.stream._settings import Settings


class Counts:
    def __init__(self, kind, placement, **counts):
        self.kind, self.placement, self.counts, self.changed = kind, placement, counts, set(counts)

    def names(self):
        return self.counts

    def dump(self, name):
        return ({"of": name}, {"count": np.array([self.counts[name]])}) if name in self.counts else None

    def load(self, name, saved, arrays):
        assert saved == {"of": name}
        self.counts[name] = int(arrays["count"][0])


def engine_with(*keepers):
    engine = Engine(Settings())
    for keeper in keepers:
        engine.keepers.add(keeper)
    return engine


def test_changed_entries_are_stored_once_and_come_back():
    first, second = Counts("count", "by_name", a=1, b=2), Counts("count", "by_name")
    engine = engine_with(first)
    for _, snapshot in engine.keepers.take_changes():
        engine_with(second).restore(snapshot)
        engine_with().restore(snapshot)  # nothing keeps that kind
    assert second.counts == {"a": 1, "b": 2}
    assert not list(engine.keepers.take_changes())
    del first.counts["a"]
    first.changed.add("a")
    assert list(engine.keepers.take_changes()) == [("count/a", b"")]


def test_an_import_places_each_kind_and_a_reset_forgets_it(fleet, tmp_path):
    keepers = Counts("all", "everywhere", a=1), Counts("one", "by_name", b=2), Counts("log", "log", c=3)
    write_archive(tmp_path / "first", engine_with(*keepers).keepers.portable_snapshots())

    def places():
        return {place for place, value in fleet.stored().items() if value and place[1] != b"checkpoint"}

    expected = {(key_hash(b"b") % 6, b"kept/0/one/b"), *((n, b"kept/0/all/a") for n in range(6))}
    fleet.state("import", tmp_path / "first")
    assert places() == expected
    assert not fleet.state("list", "--json")
    fleet.state("export", tmp_path / "second")
    exported = {kept_in(unpack(each)).key for each in read_archive(tmp_path / "second")}
    assert exported == {"all/a", "one/b", *(f"position/{n}" for n in range(6))}
    fleet.state("reset", "--all", "--yes")
    assert not places()
    fleet.state("import", tmp_path / "second")
    assert places() == expected
