"""Reads a database's URL. No error quotes any of it, since a password may be anywhere in a malformed one."""

import re
from pathlib import Path

from sqlalchemy import URL, make_url

from metercast.stream._errors import UserError

_EXAMPLES = "sqlite:///metercast.db or postgresql://user@host:5432/name"
_MALFORMED = (
    f"--database: write it like {_EXAMPLES}. In a password, write @ / ? & as %40 %2F %3F %26, "
    "or leave it out and set PGPASSWORD"
)
# Stricter than the drivers, which take part of a password with an @ in it for the host, and quote that.
_POSTGRES = re.compile(
    r"""postgres(?:ql)?(?:\+psycopg)?://
    (?P<address> (?: [^\s:@/?;=]* (?::[^@/?]*)? @ )? (?: [\w.-]* | \[[\w:.%]+\] ) (?::\d{1,5})?
    (?: /[^\s:@?&;=]* )? (?: \?[^@]* )? )""",
    re.VERBOSE,
)
_SECRET_OPTIONS = ("password", "sslpassword")


def read_url(text: str | None) -> Path | URL:
    """SQLite's file, or PostgreSQL's address."""
    if not text:
        raise UserError(f"give --database, or set METERCAST_DATABASE: {_EXAMPLES}")
    if file := re.fullmatch(r"sqlite:///(?!:memory:)([^?\0]+)", text.strip()):
        return Path(file[1]).absolute()
    if not (server := _POSTGRES.fullmatch(text.strip())):
        raise UserError(_MALFORMED)
    url = make_url(f"postgresql+psycopg://{server['address']}")
    _check_options(url)
    return url


def _check_options(url: URL) -> None:
    try:
        from psycopg.pq import Conninfo
    except ImportError:
        raise UserError("PostgreSQL needs the postgres extra: pip install 'metercast[postgres]'") from None
    if url.query.keys() - {option.keyword.decode() for option in Conninfo.get_defaults()}:
        raise UserError(
            "--database: an option after its ? is not PostgreSQL's. In a password, write & as %26"
        )
    if any("password" in str(value).lower() and "=" in str(value) for value in _public_options(url)):
        raise UserError(_MALFORMED)


def _public_options(url: URL) -> list[object]:
    return [value for name, value in url.query.items() if name not in _SECRET_OPTIONS]
