"""What a partition keeps beside its meters, by kind and name."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple, Protocol

from metercast.stream._engine.snapshots.format import Snapshot, SnapshotError, pack
from metercast.stream._engine.snapshots.manifest import Arrays

# Where an import puts an entry: on every partition; where a meter of its name goes; or only back on its own
# partition of the same log, because it speaks of that log's offsets.
Placement = Literal["everywhere", "by_name", "log"]


class Keeper(Protocol):
    """Holds the entries of one kind.

    A name that it adds to `changed` is stored by the next commit. So, unlike a meter, an entry is never
    behind the committed input: it is loaded before a replay, and the replay must leave it as it is.
    """

    @property
    def kind(self) -> str: ...
    @property
    def placement(self) -> Placement: ...
    @property
    def changed(self) -> set[str]: ...

    def names(self) -> Iterable[str]: ...

    def dump(self, name: str) -> tuple[dict[str, Any], Arrays] | None:
        """None if the entry is gone."""

    def load(self, name: str, saved: dict[str, Any], arrays: Arrays) -> None:
        """The arrays are read-only."""


class Kept(NamedTuple):
    """Says which entry a snapshot holds."""

    kind: str
    name: str
    placement: Placement

    @property
    def key(self) -> str:
        return f"{self.kind}/{self.name}"


def kept_in(snapshot: Snapshot) -> Kept | None:
    """None for a meter."""
    header = snapshot.header
    return Kept(header["kind"], header["name"], header["placement"]) if "kind" in header else None


class Keepers:
    def __init__(self) -> None:
        self._by_kind: dict[str, Keeper] = {}

    def add(self, keeper: Keeper) -> None:
        assert "/" not in keeper.kind, "it is part of a key"
        self._by_kind[keeper.kind] = keeper

    def take_changes(self) -> Iterator[tuple[str, bytes]]:
        """Each changed entry's key and snapshot, which is empty if it is gone."""
        for keeper in self._by_kind.values():
            names = sorted(keeper.changed)
            keeper.changed.clear()
            yield from ((_kept(keeper, name).key, _snapshot(keeper, name)) for name in names)

    def portable_snapshots(self) -> Iterator[bytes]:
        for keeper in self._by_kind.values():
            if keeper.placement != "log":
                yield from filter(None, (_snapshot(keeper, name) for name in sorted(keeper.names())))

    def restore(self, kept: Kept, snapshot: Snapshot) -> None:
        """An entry of a kind that nothing keeps, under today's settings, is passed over."""
        if keeper := self._by_kind.get(kept.kind):
            try:
                keeper.load(kept.name, snapshot.header["state"], snapshot.own.arrays())
            except (KeyError, TypeError, ValueError) as error:
                raise SnapshotError(f"it is not whole: {error!r}") from None


def _kept(keeper: Keeper, name: str) -> Kept:
    return Kept(keeper.kind, name, keeper.placement)


def _snapshot(keeper: Keeper, name: str) -> bytes:
    if (dumped := keeper.dump(name)) is None:
        return b""
    state, arrays = dumped
    return pack(_kept(keeper, name)._asdict() | {"state": state}, arrays)
