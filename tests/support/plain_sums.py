"""What totals may publish, worked out from dictionaries with none of the engine's code."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from support.engine import DAY, seconds

ESTIMATE_ERROR = 0.01  # the loads are nearly flat, so a forecast of one is this close


class Way(NamedTuple):
    """One way in which a member may be in a sum."""

    load: float = 0
    size: float = 0
    measured: float = 0
    estimated: float = 0
    counted: int = 0
    absent: int = 0


ABSENT, UNKNOWN = Way(absent=1), Way()


class PlainSums:
    def __init__(self, sizes):
        self.sizes = sizes
        self.moved_from = set()  # totals that messages may have emptied, and that then have no load
        self.now = 0  # a total that follows wrong clocks past this may miss any member
        self.sent = defaultdict(set)  # the values, by meter and stamp
        self.members = defaultdict(list)  # by total and member: its sign from each time, in the order given
        # By member: the spans in which a total may miss it, each with whether it may not even know of it.
        self.excused = defaultdict(list)
        self.awaited = defaultdict(dict)  # by total and member: until when it may be missed before it joins

    def place(self, total, member, sign, start):
        """From then on, in place of any later change."""
        if sign and not self.sign(total, member, start - 1):
            self.awaited[total][member] = start
        self.members[total, member].append((start, sign))

    def sign(self, total, member, time):
        return next((sign for start, sign in reversed(self.members[total, member]) if start <= time), 0)

    def excuse(self, member, start, end, unknown=False):
        self.excused[member].append(span := [start, end, unknown])
        return span

    def members_of(self, total, time):
        signs = {
            member: self.sign(total, member, time) for name, member in list(self.members) if name == total
        }
        return {member: sign for member, sign in signs.items() if sign}

    def meters_of(self, total, time):
        return [
            (meter, sign * inner)
            for member, sign in self.members_of(total, time).items()
            for meter, inner in ([(member, 1)] if member in self.sizes else self.meters_of(member, time))
        ]

    def allows(self, forecast):
        """Whether some choice of members read, estimated and missed gives all three of its figures."""
        for way in self._sums(forecast["meter"], seconds(forecast["origin"])):
            slack = ESTIMATE_ERROR * way.estimated
            if (
                way.counted == forecast["member_count"]
                and abs(forecast["actual"] - way.load) <= slack + 1e-9 * way.size
                and abs(forecast["measured_share"] - way.measured / way.size) <= 3 * slack / way.size + 1e-6
            ):
                return True
        return False

    def _sums(self, total, time):
        ways = [self._ways(member, sign, time) for member, sign in self.members_of(total, time).items()]
        members = self.members_of(total, time)
        ways += [
            (ABSENT, UNKNOWN)
            for name, end in self.awaited[total].items()
            if time < end and name not in members
        ]
        for chosen in itertools.product(*ways):
            way = Way(*map(math.fsum, zip(*chosen, UNKNOWN, strict=True)))
            if way.counted:  # a member that is missed lowers the share as an average one would
                missed = way.size * way.absent / way.counted
                yield way._replace(size=way.size + missed, estimated=way.estimated + missed / 10)

    def _ways(self, member, sign, time):
        if size := self.sizes.get(member):
            ways = [Way(sign * value, value, value, 0, 1) for value in self.sent[member, time]]
            ways.append(Way(sign * size, size, 0, size, 1))
        else:
            ways = [
                way._replace(load=sign * way.load, counted=1, absent=0) for way in self._sums(member, time)
            ]
            if all(self._excuses(meter, time) for meter, _ in self.meters_of(member, time)):
                ways += [ABSENT, UNKNOWN] if member in self.moved_from else [ABSENT]
        return {*ways, *self._excuses(member, time)}

    def _excuses(self, member, time):
        spans = [unknown for start, end, unknown in self.excused[member] if start <= time < end]
        return [ABSENT] * bool(spans or time > self.now + DAY) + [UNKNOWN] * any(spans)
