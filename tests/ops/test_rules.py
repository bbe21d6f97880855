"""The Prometheus and Alertmanager files, by their own tools."""

import re
import subprocess

import pytest
import yaml

from support import ROOT, tool

FOLDER = ROOT / "ops/prometheus"


@pytest.mark.parametrize(
    "command",
    [
        "promtool check config prometheus.yml",
        "promtool test rules rules_test.yml",
        "amtool check-config alertmanager.yml",
    ],
)
def test_the_files_pass(command):
    program, *arguments = command.split()
    result = subprocess.run([tool(program), *arguments], cwd=FOLDER, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_alert_has_a_runbook_entry_and_a_case_in_which_it_fires():
    groups = yaml.safe_load((FOLDER / "rules.yml").read_text())["groups"]
    alerts = {rule["alert"]: rule for group in groups for rule in group["rules"] if "alert" in rule}
    tests = yaml.safe_load((FOLDER / "rules_test.yml").read_text())["tests"]
    cases = [case for test in tests for case in test.get("alert_rule_test", ())]
    assert alerts.keys() == {case["alertname"] for case in cases if case.get("exp_alerts")}
    assert alerts.keys() == set(re.findall(r"### (Metercast\w+)", (ROOT / "docs/monitoring.md").read_text()))
    for name, rule in alerts.items():
        assert rule["annotations"]["runbook"] == f"docs/monitoring.md#{name.lower()}"
