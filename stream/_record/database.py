"""Opens the record's database, and says what is wrong with it."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from pydantic import SecretStr
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, func, inspect, select

from metercast.stream._errors import UserError
from metercast.stream._record import tables
from metercast.stream._record.urls import read_url

_BUSY_SECONDS = 5
# Without these, a server that has vanished is waited for until the system gives up.
_PATIENCE = {"connect_timeout": "10", "keepalives_idle": "30", "tcp_user_timeout": "60000"}


@contextlib.contextmanager
def reading(url: SecretStr | None) -> Iterator[Connection]:
    """A read-only view that a running sink does not change. Any fault of the database is a UserError."""
    engine = open_engine(url, writable=False)
    try:
        with engine.connect() as connection:
            if not holds_record(connection):
                raise UserError("the database holds no record yet; `metercast sink` writes one")
            yield connection
    except exc.DBAPIError as error:
        raise UserError(f"cannot read the database: {fault_of(error)}") from None
    finally:
        engine.dispose()


def open_engine(url: SecretStr | None, writable: bool) -> Engine:
    place = read_url(url.get_secret_value() if url else None)
    return _sqlite(place, writable) if isinstance(place, Path) else _postgres(place, writable)


def holds_record(connection: Connection) -> bool:
    if not inspect(connection).has_table(tables.record_version.name):
        return False
    check_version(connection)
    return True


def check_version(connection: Connection) -> None:
    if (version := connection.scalar(select(tables.record_version.c.version))) != tables.VERSION:
        raise UserError(
            f"the database's tables have version {version}, and this release knows {tables.VERSION}; "
            "upgrade metercast"
        )


def no_schedule_for(connection: Connection, when: str) -> UserError:
    low, high = (connection.scalar(select(end(tables.schedules.c.day))) for end in (func.min, func.max))
    advice = f"its schedules are for {low} to {high}" if low else "the workers need a --gate"
    return UserError(f"the record has no schedule for {when}; {advice}")


def fault_of(error: Exception) -> str:
    """The driver's own words, on one line and without the statement."""
    return " ".join(str(getattr(error, "orig", error)).split())


def _sqlite(file: Path, writable: bool) -> Engine:
    if not (file.is_file() or (writable and file.parent.is_dir() and not file.exists())):
        name = "there" if "@" in str(file) else f"at {file}"  # another database's URL, with this scheme
        advice = "make its folder first" if writable else "check --database"
        raise UserError(f"there is no SQLite file {name}; {advice}")

    def connect() -> sqlite3.Connection:
        address = f"{file.as_uri()}?mode={'rwc' if writable else 'ro'}"
        connection = sqlite3.connect(address, _BUSY_SECONDS, isolation_level=None, uri=True)
        if writable:
            # Readers and the writer do not wait for each other.
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA journal_size_limit = 67108864")
        return connection

    engine = create_engine("sqlite://", creator=connect)
    # The driver would begin only at the first write, after the offsets have been read.
    begin = "BEGIN IMMEDIATE" if writable else "BEGIN"
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
    return engine


def _postgres(url: URL, writable: bool) -> Engine:
    defaults = _PATIENCE | {"application_name": "metercast", "client_encoding": "utf8"}
    return create_engine(
        url.set(query={**defaults, **url.query}),
        isolation_level="READ COMMITTED" if writable else "REPEATABLE READ",
        execution_options={"postgresql_readonly": not writable},
    )
