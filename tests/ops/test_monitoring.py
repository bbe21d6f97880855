"""Real Prometheus and Alertmanager, with the shipped files, against a real worker."""

import contextlib
import http.server
import itertools
import json
import math
import re
import threading

import pytest
import yaml
from kafka import KafkaAdminClient

from local_kafka import free_port
from metercast.stream._demo import feed, fleet
from metercast.stream._demo.process import child_process
from metercast.stream._kafka import send_records
from metercast.stream._settings.kafka import KafkaSettings
from support import ROOT, tool
from support.dashboard import get_json
from support.kafka import wait_for

OPS = ROOT / "ops"
GRAFANA = json.loads((OPS / "grafana/metercast.json").read_text())
GRAFANA_VARIABLES = {"$group": ".*", "$lead": "24h", "$__rate_interval": "1m"}


def shipped(name):
    return yaml.safe_load((OPS / "prometheus" / name).read_text())


def write(folder, name, content):
    (folder / name).write_text(yaml.safe_dump(content))
    return folder / name


@pytest.fixture
def webhook():
    """A receiver on loopback: its URL, and the alerts that have been posted to it."""
    received = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            received.extend(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"])
            self.send_response(200)
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", received
        server.shutdown()


@pytest.fixture
def alertmanager(webhook, tmp_path):
    config, address = shipped("alertmanager.yml"), f"127.0.0.1:{free_port()}"
    config["route"] |= {"group_wait": "0s", "group_interval": "1s"}
    config["receivers"][0]["webhook_configs"] = [{"url": webhook[0]}]
    command = [
        tool("prometheus-alertmanager"),
        f"--config.file={write(tmp_path, 'alertmanager.yml', config)}",
    ]
    command += [f"--storage.path={tmp_path}/silences", f"--web.listen-address={address}"]
    with child_process([*command, "--cluster.listen-address="], tmp_path / "alertmanager.log"):
        yield address


@pytest.fixture
def worker(workers):
    """The demo's, with a source that stays empty."""
    topic = f"{workers.prefix}-scada"
    with KafkaAdminClient(bootstrap_servers=workers.bootstrap) as admin:
        admin.create_topics({topic: {"num_partitions": 1}}, wait_for_metadata=True)
    source = {"METERCAST_SOURCES__SCADA__TOPIC": topic}
    return workers.start("--config", ROOT / "stream/_demo/settings.toml", env=source).wait_until_ready()


@pytest.fixture
def query(worker, alertmanager, tmp_path):
    """Runs Prometheus. Only the addresses and the waits differ from what is shipped."""
    config, rules, address = shipped("prometheus.yml"), shipped("rules.yml"), f"127.0.0.1:{free_port()}"
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager]}]
    del config["scrape_configs"][0]["dns_sd_configs"]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [worker.address]}]
    for group in rules["groups"]:
        for rule in group["rules"]:
            rule.pop("for", None)
            rule["expr"] = rule["expr"].replace("2 * 3600", "3")
    write(tmp_path, "rules.yml", rules)
    command = [tool("prometheus"), f"--config.file={write(tmp_path, 'prometheus.yml', config)}"]
    command += [f"--storage.tsdb.path={tmp_path}/series", f"--web.listen-address={address}"]

    def values(expression):
        try:
            answer = get_json(f"http://{address}/api/v1/query", query=expression)
        except (OSError, ValueError):  # it is still starting
            return []
        assert answer["status"] == "success", answer
        return [value for each in answer["data"]["result"] if math.isfinite(value := float(each["value"][1]))]

    with child_process(command, tmp_path / "prometheus.log"):
        yield values


@contextlib.contextmanager
def feeding(settings, extra):
    """The demo's readings, ten steps a second, each followed by what `extra` then holds."""
    stop = threading.Event()

    def records():
        yield from feed.warm_up(fleet.LIVE - 21 * 86_400)
        for instant in itertools.count(fleet.LIVE, fleet.STEP):
            if stop.wait(0.1):
                return
            yield from (*feed.records_at(instant), *extra)

    thread = threading.Thread(target=send_records, args=(settings, records()))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def grafana_queries():
    for panel in GRAFANA["panels"]:
        for target in panel["targets"]:
            yield re.sub(r"\$\w+", lambda name: GRAFANA_VARIABLES[name[0]], target["expr"])
    for variable in GRAFANA["templating"]["list"]:
        if variable["type"] == "query":
            metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
            yield f'{metric}{{{label}!=""}}'


def test_faults_reach_the_webhook_and_every_grafana_query_has_data(broker, prefix, worker, query, webhook):
    def fired(name):
        return [alert for alert in webhook[1] if alert["labels"]["alertname"] == name]

    bad_records = []
    with feeding(KafkaSettings(bootstrap_servers=broker, topic_prefix=prefix), bad_records):
        published = 'group_model_lead:metercast_published_error:ratio_rate6h{group="national",lead="24h"}'
        baseline = 'group_model_lead:metercast_forecast_error:ratio_rate6h{model="last_week",lead="24h"}'
        # Its first values may rest on a reading or two.
        wait_for(lambda: any(0 < error < 0.1 for error in query(published)), published)
        wait_for(lambda: len(query(baseline)) == 4, "a baseline for each of the demo's groups")
        assert not fired("MetercastRejectionsHigh")
        assert query('metercast_rejected_total{reason="bad_value"}') == [0]
        wait_for(lambda: fired("MetercastOverloadLikely"), "the demo's tight total")

        bad_records += [(b"broken", b'{"timestamp": "2000-08-02T06:00:00Z", "value": "n/a"}')] * 20
        alert = wait_for(lambda: fired("MetercastRejectionsHigh"), "the webhook")[0]
        assert re.fullmatch(
            r"[\d.]+% of the last hour's readings were rejected.", alert["annotations"]["summary"]
        )

        for expression in grafana_queries():
            wait_for(lambda expression=expression: query(expression), expression)
        exposed = set(re.findall(r"^# TYPE (metercast_\w+)", worker.get("/metrics")[1], re.MULTILINE))

    wait_for(lambda: fired("MetercastPartitionStale"), "the stopped feed's alert")
    address = worker.address
    worker.kill()
    wait_for(lambda: address in [each["labels"].get("instance") for each in fired("MetercastWorkerDown")])

    assert set(re.findall(r"(?<!:)\bmetercast_\w+", json.dumps(shipped("rules.yml")))) <= exposed
    assert set(re.findall(r"`(metercast_\w+)", (ROOT / "docs/monitoring.md").read_text())) == exposed
