"""Numbers as they are written: either decimal mark, grouped thousands, units and marks for "none"."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_LONGEST_NUMBER = 64  # characters; keeps the patterns off long text
_DECISIVE_VOTES = 20  # cells that prove one decimal mark, after which no more are read
_TELLING_HUNDREDS = 3  # one or two whole numbers may be chance
_MISSING = {
    *("", "-", "--", "---", "–", "—", "?", ".", "..", "...", ":", "*", "/", "x", "\\n"),
    *("na", "n/a", "n.a.", "#n/a", "#nv", "n/e", "nd", "n/d", "nan", "null", "none", "nil", "k.a."),
    *("missing", "no data", "unknown", "unavailable"),
}
_VOLUME = r"(?i:n?m[3³]|therms?|[cm]cf|lit(?:re|er)s?|gallons?)"  # of gas or water
_ENDS_IN_VOLUME = re.compile(rf"{_VOLUME}\W*$")
_NUMBER = re.compile(
    rf"""(?P<sign>[-+(]?) \s* (?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?) (?P<exponent>[eE][-+]?[0-9]+)?
    (?P<after>[-)]?) \s* (?P<unit>(?i:[kmgt万]?k?(?:wh?|varh?|vah?))|°\s?[CF]?|度|千瓦时?|{_VOLUME})?""",
    re.VERBOSE,
)
_SHAPES = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}((,\d\d)*,\d{3}|([' ]\d{3})|,\d{3})+)(\.\d*)?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?"),
}
_PLAIN = {"point": str.maketrans("", "", ",' "), "comma": str.maketrans(",", ".", ".' ")}


class NumberCell(str):
    """A cell that its format holds as a number, so that its decimal mark is known to be a point."""

    __slots__ = ()


class WrittenNumber(NamedTuple):
    value: float
    unit: str = ""


def is_missing(text: str) -> bool:
    return text.strip().lower() in _MISSING


def is_number(text: str) -> bool:
    return any(parse_number(text, decimal) for decimal in _SHAPES)


def is_volume(text: str) -> bool:
    return bool(_ENDS_IN_VOLUME.search(text[:_LONGEST_NUMBER]))


def parse_number(text: str, decimal: str) -> WrittenNumber | None:
    if isinstance(text, NumberCell):
        return WrittenNumber(float(text)) if math.isfinite(float(text)) else None
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'").strip("\t\r\n \0'‘=\"")
    found = _NUMBER.fullmatch(text) if len(text) < _LONGEST_NUMBER else None
    if not found or not _SHAPES[decimal].fullmatch(found["digits"]):
        return None
    signs = found["sign"] + found["after"]
    value = float(found["digits"].translate(_PLAIN[decimal]) + (found["exponent"] or ""))
    if signs not in ("", "+", "-", "()") or not math.isfinite(value):
        return None
    return WrittenNumber(-value if signs in ("-", "()") else value, found["unit"] or "")


def parse_numbers(cells: Sequence[str], decimal: str, units: set[str]) -> NDArray[np.float64]:
    """NaN where a cell holds no number. The units met are added to `units`."""
    joined = "".join(cells)
    if "_" not in joined and (decimal == "point" or "." not in joined):
        plain = cells if decimal == "point" else [cell.replace(",", ".") for cell in cells]
        with suppress(ValueError):  # nearly always, Python reads them all
            filled = plain if all(plain) else [cell or "nan" for cell in plain]
            values = np.fromiter(map(float, filled), np.float64, len(filled))
            return np.where(np.isfinite(values), values, np.nan)
    numbers = [parse_number(cell, decimal) for cell in cells]
    units.update(number.unit for number in numbers if number and number.unit)
    return np.array([number.value if number else np.nan for number in numbers])


class DecimalEvidence(NamedTuple):
    shown: str | None  # the decimal mark that the cells prove
    doubtful: str | None  # failing that, a cell such as 1.234 that reads differently under each


def weigh_marks(cells: Iterable[str]) -> DecimalEvidence:
    votes = dict.fromkeys(_SHAPES, 0)
    doubtful, hundreds = None, 0
    for cell in cells:
        if isinstance(cell, NumberCell):
            continue
        if "." not in cell and "," not in cell:
            hundreds += len(cell) == 3 and cell.isdigit()
            continue
        fitting = [decimal for decimal in _SHAPES if parse_number(cell, decimal)]
        if len(fitting) == 1:
            votes[fitting[0]] += 1
        elif fitting:
            doubtful = doubtful or cell
        if max(votes.values()) >= _DECISIVE_VOTES:
            break
    if votes["point"] != votes["comma"]:
        return DecimalEvidence(max(votes, key=votes.__getitem__), None)
    if doubtful and hundreds >= _TELLING_HUNDREDS:  # beside 987, 1.012 is a thousand and twelve
        return DecimalEvidence("comma" if "." in doubtful else "point", None)
    return DecimalEvidence(None, doubtful)
