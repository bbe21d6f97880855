"""The records by which partitions build a total. Workers write them to the readings topic.

Loads in them are mean power, whatever the members measure. See docs/totals.md.
"""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, with_config

from metercast.stream._common.changes import ChangeKind
from metercast.stream._common.records import LATEST, MOST_ADJUSTMENT_VALUES, Decoded

# The columns of a row of sums over some members, for one interval.
LOAD = 0  # with the signs that `subtract` gives
SIZE = 1  # of absolute loads, so that flows in two directions do not cancel
MEASURED = 2  # the size that was read, with the quality `actual`
GUESSED = 3  # the size that is a member's own forecast
MEMBERS = 4
REPORTED = 5  # members that sent a reading, sound or not
LIVE = 6  # those whose reading was not history
METERS = 7  # the real meters beneath the members
YOUNG_LOAD = 8  # of the meters in their first day, whose coming no forecast described
YOUNG_METERS = 9
COLUMNS = 10

# What a total counts over time, beside its rows.
CountName = Literal[
    "members",  # those that it has
    "awaited",  # those that will join by a list, which a new total does not go without
    "votes",  # the members whose newest live reading starts then
    "forgotten",  # in a recount: members that were counted, but no longer know at what
]
NEW_CHAIN = -1  # what the first part of a recount follows

_Time = Annotated[int, Field(ge=0, le=LATEST)]
_Length = Annotated[int, Field(ge=60, le=3600, multiple_of=60)]
_Count = Annotated[int, Field(ge=0, le=1 << 53)]
_Difference = Annotated[int, Field(ge=-(1 << 53), le=1 << 53)]
_Id = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]+$")]
_Sum = Annotated[float, Field(ge=-1e30, le=1e30)]
_Loads = Annotated[list[_Sum], Field(min_length=1, max_length=MOST_ADJUSTMENT_VALUES)]
Cell = tuple[_Time, _Length, Annotated[list[_Sum], Field(min_length=COLUMNS, max_length=COLUMNS)]]
_Change = tuple[ChangeKind, _Time, Annotated[int, Field(ge=1, le=LATEST)], _Time, _Time, _Difference, _Loads]

_checked = with_config(ConfigDict(allow_inf_nan=False, defer_build=True))


@_checked
@dataclass
class Standing:
    """How far one partition's members of a total have come."""

    through: _Time  # all of them are summed up to here; LATEST if it has none to wait for
    members: _Count
    rule: _Count  # a checksum of the total's patterns in its worker's settings
    names: _Count  # how many meters those name
    named: _Count  # how many of them are on this partition
    stalled: _Id | None = None  # a member that is a total, and cannot go on
    round: _Count = 0  # of the roll call that this answers, if any
    until: _Time = 0  # the same


@_checked
@dataclass
class Part:
    """What has changed in a partition's share of a total; or in a recount, all of that share.

    `before` and `after` are checksums of its members' state. So the parts form a chain, in which one that
    is lost or repeated shows, as does a member that was reset.
    """

    meter: _Id  # the total
    partition: _Count | None = None  # None only makes the total go on
    before: _Difference = 0
    after: _Count = 0
    restarts: bool = False  # the partition has not written to this chain before, so it may not fit
    recount: _Count = 0  # the round that asked for one
    unit: str | None = None
    example: str | None = None  # a member in that unit
    added: list[Cell] = field(default_factory=list)
    corrected: list[Cell] = field(default_factory=list)  # differences from what was sent before
    counts: list[tuple[CountName, _Time, _Difference]] = field(default_factory=list)
    plan: list[_Change] = field(default_factory=list)
    state: Standing | None = None
    format: Literal[3] = 3
    type: Literal["total_part"] = "total_part"


@_checked
@dataclass
class RollCall:
    """Asks every partition for its standing, once it has estimated what is missing up to `until`."""

    meter: _Id
    round: _Count
    until: _Time
    clock: _Time  # the total's event time, for the totals inside it
    since: _Time = 0  # nothing earlier is wanted
    recount: bool = False
    type: Literal["total_roll_call"] = "total_roll_call"


@_checked
@dataclass
class CycleProbe:
    """Climbs from a total that has just become part of another. If it comes back, that made a cycle."""

    meter: _Id  # where it goes next
    path: Annotated[list[_Id], Field(min_length=1)]
    former: list[_Id] | None  # the `part_of` that the first total goes back to
    start: _Time = 0  # of the `meter` message
    search: _Count = 0  # with the path's first two, it tells this search from others
    type: Literal["total_cycle_probe"] = "total_cycle_probe"


@_checked
@dataclass
class Format2Change:
    start: _Time
    interval: _Length
    members: _Difference
    loads: _Loads


@_checked
@dataclass
class Format2Standing:
    partition: _Count
    through: _Time
    members: _Count = 0
    absent: _Count = 0
    named: _Count = 0
    round: _Count = 0
    until: _Time = 0


# When its members joined if that was under a day before, or else 0; a start; a length; the sums up to LIVE.
Format2Cell = tuple[_Time, _Time, _Length, Annotated[list[_Sum], Field(min_length=METERS, max_length=METERS)]]


@_checked
@dataclass
class Format2Part:
    """A part as release 0.2.0 wrote it. That release sees a `Part` as an empty one of these."""

    meter: _Id
    unit: str | None = None
    cells: list[Format2Cell] = field(default_factory=list)
    corrections: list[Format2Cell] = field(default_factory=list)
    changes: list[Format2Change] = field(default_factory=list)
    standing: Format2Standing | None = None
    type: Literal["total_part"] = "total_part"


TotalRecord = Part | RollCall | CycleProbe | Format2Part


class ForTotal(Decoded):
    """A record of the log that holds one of these, and no items."""

    record: TotalRecord

    @classmethod
    def of(cls, record: TotalRecord) -> "ForTotal":
        decoded = cls(())
        decoded.record = record
        return decoded
