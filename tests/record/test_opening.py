"""A wrong URL or database gets a clear error, which holds no password."""

import sys
import traceback

import pytest
from pydantic import SecretStr

from local_kafka import free_port
from metercast.stream._errors import UserError
from metercast.stream._record.database import reading
from metercast.stream._record.urls import read_url
from metercast.stream._settings.load import load_settings
from support import metercast
from support.postgres import PASSWORD
from support.sink import actual, count, put


def refusal(url):
    with pytest.raises(UserError) as caught, reading(SecretStr(url)):
        pass
    assert "hunter" not in "".join(traceback.format_exception(caught.value))
    return str(caught.value)


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:a@hunter2@127.0.0.1:{port}/db",
        "postgresql://me:12/hunter2@127.0.0.1:{port}/db",
        "postgresql://me:hunter2/db",
        "postgresql://me;hunter2@127.0.0.1:{port}/db",
        "postgresql:/me:hunter2@127.0.0.1:{port}/db",
        "postgresql://127.0.0.1:{port}/db?password=a@hunter2",
        "postgresql://127.0.0.1:{port}/db?password=a&hunter2=b",
        "postgresql://127.0.0.1:{port}/db&password=hunter2",
        "postgresql://127.0.0.1:{port}/db?sslmode=require?password=hunter2",
        "host=127.0.0.1 port={port} password=hunter2",
        "mysql://me:hunter2@127.0.0.1:{port}/db",
        "sqlite://me:hunter2@127.0.0.1/db",
        "sqlite:///x.db?password=hunter2",
        "sqlite:///:memory:",
        "metercast.db",
        "",
    ],
)
def test_a_malformed_url_is_refused_and_not_quoted(url):
    assert "--database" in refusal(url.format(port=free_port()))


def test_a_password_may_be_escaped_or_an_option(postgres_url):
    assert read_url("postgres://me%40corp:a%40b%2F#:c@[::1]:5432/db").password == "a@b/#:c"
    url = postgres_url.replace(f":{PASSWORD}", "") + f"?password={PASSWORD}&sslmode=disable"
    put(url, actual())
    assert count(url, "actuals") == 1


def test_reading_says_what_is_wrong_and_creates_nothing(tmp_path, sqlite_url, postgres_url):
    assert "no SQLite file at" in refusal(sqlite_url)
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "metercast.db").write_text("meter,timestamp,value\n" * 10)
    assert "not a database" in refusal(sqlite_url)
    assert "no record yet" in refusal(postgres_url)
    assert "refused" in refusal(f"postgresql://me:hunter2@127.0.0.1:{free_port()}/db")


def test_a_missing_driver_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg.pq", None)
    assert "metercast[postgres]" in refusal(f"postgresql://me:hunter2@127.0.0.1:{free_port()}/db")


def test_the_sink_stops_at_a_mistake_that_no_retry_will_mend(postgres, tmp_path):
    wrong, no_kafka = postgres.url("postgres", "hunter2"), f"--bootstrap-servers=127.0.0.1:{free_port()}"
    for arguments, error in (
        (["--database", wrong], "password authentication failed"),
        (["--database", postgres.url("absent")], 'database "absent" does not exist'),
        (["--database", f"sqlite:///{tmp_path}/no/folder.db"], "make its folder first"),
        ([wrong], "after --database"),
    ):
        done = metercast("sink", no_kafka, *arguments)
        assert done.returncode == 2
        assert error in done.stderr
        assert "hunter2" not in done.stderr
        assert PASSWORD not in done.stderr


@pytest.mark.parametrize("setting", [{"retention": "400"}, {"forecasts_every": "7h"}], ids=str)
def test_a_doubtful_setting_is_refused(setting):
    with pytest.raises(UserError, match=next(iter(setting))):
        load_settings(**setting)
