"""JSON Lines: each line is one record, as a topic would hold it."""

import codecs
import io
import json
import re
from collections.abc import Iterator
from itertools import chain

from metercast.stream._files.encoding import is_binary, marked_encoding
from metercast.stream._files.source import open_source

_SAMPLE_BYTES = 1 << 16
_RECORD = re.compile(r'\s*(\[\s*)?(\{\s*["}]|\{\s*$)|\s*\[\s*\]?\s*$')
_BLANKS = re.compile(r"[\s,]*")


def is_json_lines(path: str) -> bool:
    """Judged by the first lines, any of which may be a bad record."""
    if path == "-":
        return True
    with open_source(path) as source:
        start = source.content.read(_SAMPLE_BYTES)
    text = start.decode(marked_encoding(start) or "utf-8", "replace")
    lines = [line for line in text.splitlines() if line.strip()][:50]
    records = [bool(_RECORD.match(line)) for line in lines]
    if any(records) and (records[0] or sum(records) > len(records) / 4):
        return not start.startswith(b"PK")
    return (
        bool(lines)
        and re.search(r"\.(jsonl|ndjson)(\.gz)?$", path.lower()) is not None
        and not is_binary(text)
    )


def json_lines(path: str) -> Iterator[bytes]:
    """Each record as UTF-8, as soon as it comes. Bad bytes are passed on, for the engine to reject."""
    with open_source(path) as source:
        codec = marked_encoding(source.content.peek(400)) or "utf-8"
        wide = not codec.startswith("utf-8")
        # Latin-1 maps each byte to itself, and the wrapper knows every kind of line end.
        text = io.TextIOWrapper(source.content, codec if wide else "latin-1", "replace")
        try:
            lines = (line.encode("utf-8" if wide else "latin-1") for line in text)
            yield from _records(
                filter(None, (line.removeprefix(codecs.BOM_UTF8).strip() for line in lines)), path
            )
        finally:
            text.detach()  # or it would close stdin


def _records(lines: Iterator[bytes], path: str) -> Iterator[bytes]:
    first = next(lines, None)
    if first is None:
        return
    if first in (b"[", b"{", b"[{") and path != "-":
        rest = list(lines)
        yield from _pretty_printed(b"\n".join([first, *rest])) or [first, *rest]
    else:
        yield from chain([first], lines)


def _pretty_printed(data: bytes) -> list[bytes] | None:
    """The objects of a document that spreads them over many lines; None if it is not one."""
    text = data.decode(errors="surrogateescape")
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    records, position, decoder = [], 0, json.JSONDecoder()
    while (blanks := _BLANKS.match(text, position)) and blanks.end() < len(text):
        try:
            _, position = decoder.raw_decode(text, blanks.end())
        except (ValueError, RecursionError):
            return None
        records.append(text[blanks.end() : position].replace("\n", "").encode(errors="surrogateescape"))
    return records
