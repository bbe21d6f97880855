"""A PostgreSQL server of the tests' own, on loopback."""

import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg

from local_kafka import end_with_this_process, free_port
from support.kafka import PATIENCE, wait_for

PASSWORD = "s3cret-Passw0rd"


def postgres_programs():
    """Their folder, or None. Debian keeps it off PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).resolve().parent


class Postgres:
    def __init__(self, *options):
        self._options, self._port = options, free_port()

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="postgres-"))  # pytest's own are closed to other users
        self._as_owner = {"cwd": self.folder}
        if os.geteuid() == 0:  # it refuses to run as root
            nobody = pwd.getpwnam("nobody")
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
            self._as_owner |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        (self.folder / "password").write_text(PASSWORD)
        (self.folder / "password").chmod(0o644)
        options = "-D data -U metercast --pwfile password -A scram-sha-256 -E UTF8 --locale C --no-sync"
        command = [postgres_programs() / "initdb", *options.split()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **self._as_owner)
        self.start()
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder)

    def url(self, name, password=PASSWORD, user="metercast"):
        return f"postgresql://{user}:{password}@127.0.0.1:{self._port}/{name}"

    def new_database(self, options=""):
        name = f"test_{uuid.uuid4().hex[:10]}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def start(self):
        command = [postgres_programs() / "postgres", "-D", "data", "-h", "127.0.0.1", "-k", ""]
        with (self.folder / "log").open("ab") as log:
            self._process = subprocess.Popen(
                [*command, "-p", str(self._port), *self._options], stderr=log, **self._as_owner
            )
        self._guard = end_with_this_process(self._process)
        wait_for(self._answers, "PostgreSQL")

    def crash(self):
        """With no checkpoint, so that the next start has to recover."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait(PATIENCE)
        self._guard.kill()
        self._guard.wait()
        self._guard.stdin.close()

    def _answers(self):
        assert self._process.poll() is None, (self.folder / "log").read_text()
        try:
            psycopg.connect(self.url("postgres")).close()
        except psycopg.OperationalError:
            return False
        return True
