"""The Grafana dashboard's queries, as Prometheus would answer them."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from beamctl.controller.daemon.node.conditions import Condition
from tests.controller.daemon.running import wait_for

TEXT = (Path(__file__).parents[3] / "deploy/dashboard.json").read_text()
PANELS = {panel["title"]: panel for panel in json.loads(TEXT)["panels"]}
VARIABLES = {
    "$job": "beamctl",
    "$instance": ".*",
    "$__range_s": "3600",
    "$__range": "1h",
    "$__rate_interval": "4m",
}
needs_prometheus = pytest.mark.skipif(not shutil.which("promtool"), reason="needs the prometheus package")


def queries(title):
    """With Grafana's variables filled in."""
    expressions = (target["expr"] for target in PANELS[title]["targets"])
    return [re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], expression) for expression in expressions]


def promtool_test(folder, series, expectations):
    """`series` has the values of each, a minute apart. An expectation is a query, a time, and its samples."""
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {
                "expr": query,
                "eval_time": at,
                "exp_samples": [
                    {"labels": f'{{instance="{node}"}}' if node else "{}", "value": value}
                    for node, value in samples.items()
                ],
            }
            for query, at, samples in expectations
        ],
    }
    (folder / "plan.yml").write_text(json.dumps({"tests": [test]}))
    subprocess.run(["promtool", "test", "rules", folder / "plan.yml"], check=True)


def real_samples(daemon):
    wait_for(lambda: "beamctl_lowest_level_dbm" in daemon.http.get("/metrics").text)
    families = text_string_to_metric_families(daemon.http.get("/metrics").text)
    return [sample for family in families for sample in family.samples]


def test_every_metric_and_condition_is_one_that_a_node_gives(daemon):
    assert set(re.findall(r"\bbeamctl_\w+", TEXT)) <= {sample.name for sample in real_samples(daemon)}
    named = re.findall(r'condition[=!~]+\\"([\w|]+)', TEXT)
    assert {word for words in named for word in words.split("|")} == set(Condition)


@needs_prometheus
def test_every_query_has_an_answer_for_a_real_node(daemon, tmp_path):
    series = {'up{job="beamctl", instance="a"}': "1x60"}
    for sample in real_samples(daemon):
        labels = "".join(f', {key}="{value}"' for key, value in sample.labels.items())
        series[f'{sample.name}{{job="beamctl", instance="a"{labels}}}'] = f"{sample.value}x60"
    answers = [(f"count({query})", "1h", {"": 1}) for title in PANELS for query in queries(title)]
    promtool_test(tmp_path, series, answers)


def node(name, condition, up="1x60", **seconds):
    """An hour of a node that ends in this condition. `seconds` has the counter of each condition met."""
    labels = f'job="beamctl", instance="{name}"'
    series = {f"up{{{labels}}}": up}
    for each in Condition if condition else ():
        series[f'beamctl_condition{{{labels}, condition="{each}"}}'] = f"{int(each == condition)}x60"
        series[f'beamctl_condition_seconds_total{{{labels}, condition="{each}"}}'] = seconds.get(
            f"{each}_s", "0x60"
        )
    return series


@needs_prometheus
def test_no_outage_is_hidden_and_unmeasured_time_does_not_pass(tmp_path):
    series = (
        node("well", "up", up_s="0+60x60")
        | node("weak", "degraded", degraded_s="0+60x60")
        | node("held", "held", held_s="0+60x60")
        | node("down", "down", down_s="0+60x60")
        | node("faulty", "unknown", unknown_s="0+60x60")
        # Down for 36 s, between two scrapes.
        | node("blip", "up", up_s="0+60x29 1764+60x30", down_s="0x29 36x30")
        | node("restarted", "up", "1x24 0x10 1x24", up_s="0+60x24 _x11 0+60x24")
        | node("dead", None, "0x60")
        | node("old", None)
    )
    codes = {
        mapping["text"]: int(code)
        for code, mapping in PANELS["Condition"]["fieldConfig"]["defaults"]["mappings"][0]["options"].items()
    }
    steady = {"well": "up", "weak": "degraded", "held": "held", "down": "down"}
    steady |= dict.fromkeys(("faulty", "dead", "old"), "unknown")
    now, then = steady | {"blip": "up", "restarted": "up"}, steady | {"blip": "down", "restarted": "unknown"}
    percent = {"well": 100, "weak": 100, "held": 100, "blip": 99, "restarted": 80}
    counts = {"Up": 3, "Degraded": 1, "Held": 1, "Down or measuring": 1, "Unknown": 2, "Unreachable": 1}
    link, availability, *_ = queries("Nodes")
    expectations = [
        (link, "1h", {name: codes[condition] for name, condition in now.items()}),
        (queries("Condition")[0], "31m", {name: codes[condition] for name, condition in then.items()}),
        (f"round(100 * ({availability}))", "1h", dict.fromkeys(now, 0) | percent),
        *((queries(title)[0], "1h", {"": count}) for title, count in counts.items()),
    ]
    promtool_test(tmp_path, series, expectations)
