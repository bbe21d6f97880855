import socket
import subprocess
import sys
import time

import pytest
from kafka import KafkaProducer

from metercast.stream._demo.broker import embedded_broker
from metercast.stream._errors import UserError


def stops_listening(bootstrap):
    host, port = bootstrap.split(":")
    for _ in range(300):
        with socket.socket() as probe:
            if probe.connect_ex((host, int(port))) != 0:
                return True
        time.sleep(0.1)
    return False


def test_it_takes_a_record_and_is_gone_afterwards():
    with embedded_broker() as bootstrap:
        producer = KafkaProducer(bootstrap_servers=bootstrap)
        assert producer.send("greetings", b"hello").get(30).offset == 0
        producer.close()
    assert stops_listening(bootstrap)


def test_it_does_not_outlive_an_owner_that_is_killed(tmp_path):
    script = f"""
import tempfile
from metercast.stream._demo.broker import embedded_broker
tempfile.tempdir = {str(tmp_path)!r}
with embedded_broker() as bootstrap:
    print(bootstrap, flush=True)
    input()
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as owner:
        bootstrap = owner.stdout.readline().strip()
        owner.kill()
    assert stops_listening(bootstrap)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "noida_db", None)
    with pytest.raises(UserError, match=r"\.\[demo\]"), embedded_broker():
        pass
