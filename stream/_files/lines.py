"""JSON Lines: each line is one record, as a topic would hold it."""

from collections.abc import Iterator

from metercast.stream._files.source import open_source


def is_json_lines(path: str) -> bool:
    if path == "-":
        return True
    with open_source(path) as source:
        return source.content.read(4096).lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"[")


def json_lines(path: str) -> Iterator[bytes]:
    with open_source(path) as source:
        for line in source.content:
            if record := line.removeprefix(b"\xef\xbb\xbf").strip():
                yield record
