"""Which meters the settings add up into which totals."""

import fnmatch
import graphlib
import itertools
import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Annotated

from pydantic import Field

from metercast.stream._common.records import CONTROL_CHARACTER
from metercast.stream._settings.fields import CommaSeparated, Duration, Section
from metercast.stream._settings.meter import MeterSettings, values_are

_WILDCARD = re.compile(r"[*?]|\[.+\]")


class TotalSettings(Section):
    meters: Annotated[tuple[str, ...], CommaSeparated] = ()
    subtract: Annotated[tuple[str, ...], CommaSeparated] = ()
    wait: Annotated[Duration, Field(ge=timedelta(0), le=timedelta(days=7))] = timedelta(hours=1)
    min_measured_share: float = Field(0.5, gt=0, le=1)


class MemberRule:
    """One total's `meters` and `subtract`."""

    def __init__(self, total: str, settings: TotalSettings) -> None:
        self.total = total
        self.settings = settings
        self.patterns = (*settings.meters, *settings.subtract)
        self.named = frozenset(pattern for pattern in self.patterns if not _WILDCARD.search(pattern))
        self.names_all = bool(self.named) and self.named.issuperset(self.patterns)
        # Workers compare this, to find one whose settings differ.
        self.checksum = zlib.crc32(repr((sorted(settings.meters), sorted(settings.subtract))).encode())
        # An id always matches itself, even with brackets in it.
        self._names = dict.fromkeys(settings.meters, 1) | dict.fromkeys(settings.subtract, -1)
        self._globs = [
            (glob, sign, re.compile(fnmatch.translate(glob)))
            for sign, patterns in ((-1, settings.subtract), (1, settings.meters))
            for glob in patterns
            if glob not in self.named
        ]

    def sign_of(self, meter: str, its_patterns: Iterable[str] | None = None) -> int:
        """1 for a member, -1 for one that is subtracted, or else 0.

        `its_patterns` says that the meter is a total, and what it adds up. A wildcard passes over a total
        whose members it takes too, since they would count twice.
        """
        if sign := self._names.get(meter):
            return sign
        for glob, sign, pattern in self._globs:
            twice = its_patterns is not None and (glob == "*" or any(map(pattern.match, its_patterns)))
            if pattern.match(meter) and meter != self.total and not twice:
                return sign
        return 0


class MemberRules:
    """Those of all totals, indexed so that a meter is tried against few."""

    def __init__(self, totals: Mapping[str, TotalSettings]) -> None:
        self.by_total = {name: MemberRule(name, settings) for name, settings in totals.items()}
        self._by_name: dict[str, list[str]] = defaultdict(list)
        self._by_prefix: dict[str, list[str]] = defaultdict(list)
        for name, rule in self.by_total.items():
            for pattern in dict.fromkeys(rule.patterns):
                index = self._by_name if pattern in rule.named else self._by_prefix
                index[pattern if pattern in rule.named else re.split(r"[*?\[]", pattern)[0]].append(name)
        self._lengths = sorted(set(map(len, self._by_prefix)))

    def of(self, total: str) -> MemberRule:
        """One that only `meter` messages name has the defaults."""
        return self.by_total.get(total) or MemberRule(total, TotalSettings())

    def naming(self, meter: str) -> Sequence[str]:
        return self._by_name.get(meter, ())

    def totals_of(self, meter: str, is_total: bool) -> dict[str, int]:
        """Each with the meter's sign in it."""
        totals = [total for length in self._lengths for total in self._by_prefix.get(meter[:length], ())]
        patterns = self.of(meter).patterns if is_total else None
        return {
            total: sign
            for total in (*self.naming(meter), *totals)
            if (sign := self.by_total[total].sign_of(meter, patterns))
        }


def power_unit(settings: MeterSettings) -> str | None:
    """The unit in which a meter's mean power is summed: kW for both kW and kWh."""
    if settings.unit and values_are(settings) == "energy":
        return re.sub(r"(?<=.)[ ·*.-]?h$", "", settings.unit, flags=re.IGNORECASE)
    return settings.unit or None


def unlike(unit: str | None, other: str | None) -> bool:
    """A meter with no `unit` is taken to be in that of the rest."""
    return bool(unit and other and unit.casefold() != other.casefold())


def check_totals(
    rules: MemberRules, longest_id: int, group_globs: Sequence[str], for_meter: Callable[[str], MeterSettings]
) -> None:
    """Raises ValueError for a name that no meter can have, a member given twice, unlike units or a cycle."""
    for name, rule in rules.by_total.items():
        if not 0 < len(name) <= longest_id or CONTROL_CHARACTER.search(name):
            raise ValueError(f"totals: {name!r} cannot be a meter's id")
        if both := set(rule.settings.meters) & set(rule.settings.subtract):
            raise ValueError(f"totals.{name}: {min(both)!r} is in both meters and subtract; keep it in one")
        _check_units(rule, group_globs, for_meter)
    try:
        graphlib.TopologicalSorter({name: rules.totals_of(name, True) for name in rules.by_total}).prepare()
    except graphlib.CycleError as error:
        raise ValueError(f"totals: {describe_cycle(reversed(error.args[1]))}") from None


def _check_units(
    rule: MemberRule, group_globs: Sequence[str], for_meter: Callable[[str], MeterSettings]
) -> None:
    """As far as the patterns show. The total itself refuses any other member in an unlike unit."""
    within = [glob for glob in group_globs if rule.sign_of(glob)]
    around = [own for own in rule.patterns if any(fnmatch.fnmatchcase(own, glob) for glob in group_globs)]
    found = {meter: for_meter(meter) for meter in (rule.total, *sorted(rule.named), *within, *around)}
    with_unit = [(meter, own) for meter, own in found.items() if own.unit]
    for (one, its), (other, own) in itertools.pairwise(with_unit):
        if unlike(power_unit(its), power_unit(own)):
            raise ValueError(
                f"totals.{rule.total}: {one!r} is in {its.unit} and {other!r} in {own.unit}, which do not "
                "add up; give them one `unit`, with `scale` where the values differ, and give one whose "
                'values are energy `measures = "energy"`'
            )


def describe_cycle(totals: Iterable[str]) -> str:
    """Each is a member of the next, and the last is the first again."""
    return f"a total cannot be part of itself, and this is a cycle: {' in '.join(map(repr, totals))}"
