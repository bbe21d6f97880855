"""What the page works out about totals: who is in them, which is most at risk, and who explains a miss."""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from metercast.stream._web.dashboard.trace import Trace


class MemberMiss(NamedTuple):
    trace: Trace
    subtracted: bool
    miss: float | None  # what it adds to the total's miss


class MissBreakdown(NamedTuple):
    lead: int | None
    miss: float | None  # actual - forecast, over the total's last hour
    matched: int
    members: list[MemberMiss]


class TotalsIndex:
    """Follows each meter's latest forecast, which names the totals that it is in."""

    def __init__(self) -> None:
        self.totals: dict[str, Trace] = {}
        self._members: dict[str, dict[str, Trace]] = defaultdict(dict)

    def add(self, trace: Trace) -> None:
        if trace.is_total:
            self.totals[trace.meter] = trace
        for total in trace.signs:
            self._members[total][trace.meter] = trace

    def remove(self, trace: Trace) -> None:
        self.totals.pop(trace.meter, None)
        for total in trace.signs:
            del self._members[total][trace.meter]
            if not self._members[total]:
                del self._members[total]

    def riskiest(self, limit: int, alerting: Mapping[str, object]) -> list[Trace]:
        """Of those at equal risk, such as the unrated: those with alerts; then outer before inner."""

        def rank(trace: Trace) -> tuple[tuple[bool, int, float], bool, bool, str]:
            return trace.risk.rank(), trace.meter not in alerting, bool(trace.signs), trace.meter

        return heapq.nsmallest(limit, self.totals.values(), key=rank)

    def breakdown(self, total: Trace, limit: int) -> MissBreakdown:
        """Members by how far they missed in the total's direction. Those that cannot be scored come last.

        It is at the longest lead that can be scored, since short leads follow a fault and so soon hide it.
        """
        end = total.origin + total.interval
        scored = ((lead, total.hours_miss(end, lead)) for lead in reversed(total.leads))
        lead, miss = next((pair for pair in scored if pair[1] is not None), (None, None))
        members = []
        for trace in self._members.get(total.meter, {}).values():
            own, sign = None if lead is None else trace.hours_miss(end, lead), trace.signs[total.meter]
            members.append(MemberMiss(trace, sign < 0, None if own is None else sign * own))
        direction = -1 if (miss or 0) < 0 else 1

        def rank(member: MemberMiss) -> tuple[bool, float, str]:
            return member.miss is None, -direction * (member.miss or 0), member.trace.meter

        return MissBreakdown(lead, miss, len(members), heapq.nsmallest(limit, members, key=rank))
