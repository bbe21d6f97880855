"""Finds a `meter` message that makes a total part of itself, though its links lie on many partitions."""

from collections.abc import Iterable

from metercast.stream._common.total_records import CycleProbe

_MOST_REMEMBERED = 100_000  # a search ends within seconds, and one that is forgotten only takes longer


class CycleSearch:
    """A search passes each total once, however many paths lead there."""

    def __init__(self) -> None:
        self._passed: dict[tuple[str, str, str, int], None] = {}

    def onward(self, probe: CycleProbe, above: Iterable[str]) -> list[CycleProbe]:
        path = [*probe.path, probe.meter]
        if (
            key := (probe.meter, path[0], path[1], probe.search)
        ) in self._passed or probe.meter in probe.path:
            return []
        if len(self._passed) >= _MOST_REMEMBERED:
            self._passed.clear()
        self._passed[key] = None
        return [CycleProbe(total, path, probe.former, probe.start, probe.search) for total in above]
