"""Public holidays from the `holidays` package, and the user's own."""

import warnings
from datetime import date
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from holidays import HolidayBase

_OWN_NAME = "Extra holiday"


class Holidays:
    """`code` is a country with an optional subdivision, such as DE or AU-VIC."""

    def __init__(self, code: str | None, extra: tuple[date, ...] = ()) -> None:
        self._public = _public_holidays(code) if code else None
        self._extra = frozenset(extra)

    def names(self, day: date) -> list[str]:
        """The holidays that fall on a day; empty on an ordinary one."""
        return self._public_names(day) or ([_OWN_NAME] if day in self._extra else [])

    def is_swapped(self, day: date) -> bool:
        """Whether a weekend day is worked in exchange for a holiday, as in China."""
        return not self.names(day) and self._public is not None and day in self._public.weekend_workdays

    def is_working(self, day: date) -> bool:
        if self.names(day):
            return False
        return day.weekday() < 5 if self._public is None else self._public.is_working_day(day)

    def _public_names(self, day: date) -> list[str]:
        if self._public is None:
            return []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # some lunar calendars warn of years that they lack
            # A year's holidays can name days of the years beside it. Load those too, or the
            # answer would depend on which days had been asked about before.
            for year in (day.year - 1, day.year + 1):
                self._public.get(date(year, 7, 1))
            return sorted(self._public.get_list(day))


def calendar_code(code: str) -> str:
    """The one spelling of a calendar: DE-BY for de-by or DE-Bayern. Raises ValueError if there is none."""
    country, _, region = code.partition("-")
    whole, country = _whole_country(code), country.upper()
    if not region:
        return country
    known = {name: name for name in whole.subdivisions} | whole.subdivisions_aliases
    for name, subdivision in known.items():
        if name.upper() == region.upper():
            return f"{country}-{subdivision}"
    raise ValueError(f"{country} has no region {region!r}; it has {', '.join(whole.subdivisions) or 'none'}")


def _whole_country(code: str) -> "HolidayBase":
    import holidays  # slow to import, and many meters have no calendar

    try:
        return holidays.country_holidays(code.partition("-")[0].upper())
    except (NotImplementedError, TypeError):  # it tries to call its constants too, such as PUBLIC and SUN
        raise ValueError(f"{code!r} is not a calendar; use a country code such as DE or AU-VIC") from None


def _public_holidays(code: str) -> "HolidayBase":
    whole, region = _whole_country(code), calendar_code(code).partition("-")[2]
    # Names identify holidays from year to year, so they must not follow the machine's locale.
    language = "en_US" if "en_US" in whole.supported_languages else whole.default_language
    return type(whole)(subdiv=region or None, language=language)
