"""Prometheus metrics, read from the node's snapshot when they are scraped."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily
from prometheus_client.registry import Collector

import beamctl
from beamctl.controller.daemon.node.conditions import Condition
from beamctl.controller.daemon.node.states import MeterProblem, State
from beamctl.controller.daemon.node.timeline import Timeline
from beamctl.controller.daemon.runtime.service import Service
from beamctl.controller.daemon.web.status import age_s


class _NodeCollector(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service
        self._counted_s, self._outages = dict.fromkeys(Condition, 0.0), 0

    def collect(self) -> Iterator[Metric]:
        service = self._service
        node = service.control.status
        yield InfoMetricFamily("beamctl", "The running release", {"version": beamctl.__version__})
        states = GaugeMetricFamily("beamctl_state", "1 for the node's present state", labels=["state"])
        for state in State:
            states.add_metric([state.value], state is node.state)
        yield states
        yield from self._of_timeline(node.timeline)
        problems = GaugeMetricFamily("beamctl_meter_problem", "1 for what ails the meter", labels=["problem"])
        for problem in MeterProblem:
            problems.add_metric([problem.value], problem is node.meter_problem)
        yield problems
        azimuth_deg, elevation_deg = node.direction_deg or (None, None)
        for name, meaning, value in (
            ("level_dbm", "The link's level; absent while nothing is heard, or once old", node.level_dbm),
            ("lowest_level_dbm", "The lowest level of the last minute", service.recorder.lowest_dbm()),
            ("level_age_seconds", "Time since the last level", age_s(node.level_at_s, service.clock.now())),
            ("target_level_dbm", "The configured target", service.config.daemon.target_dbm),
            ("clear_level_dbm", "The link's level in clear weather", node.clear_dbm),
            ("azimuth_degrees", "The beam's azimuth; left is positive", azimuth_deg),
            ("elevation_degrees", "The beam's elevation; up is positive", elevation_deg),
            ("beam_index", "The beam in use, on a board with fixed beams", node.beam_index),
            ("calibrated", "1 if beams apply a calibration", node.calibrated),
            ("temperature_celsius", "The chips' temperature; absent while unknown", node.temperature.celsius),
            ("temperature_code", "The same, from a sensor whose scale is unknown", node.temperature.code),
            ("temperature_outside", "1 if that is outside the calibration's", node.temperature_outside),
            ("calibration_ok", "0 if the calibration may not hold just now", not node.calibration_problem),
            ("dead_ports", "How many ports have died in service", len(node.dead_ports)),
            ("off", "1 if an operator has switched the array off", node.off),
            ("config_ok", "0 if the last reload was refused", service.config_problem is None),
            ("peer_reachable", "1 if the far end's daemon answers", node.peer_reachable),
            ("storage_ok", "1 if state is being saved", service.store.problem is None),
            ("control_age_seconds", "Time since the last step or reading", service.control.watchdog.age_s),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"beamctl_{name}", meaning, value)
        counters = node.counters
        for name, meaning, total in (
            ("readings", "Calls to the meter", counters.readings),
            ("probe_seconds", "Air time that tracking spent off the beam", counters.probe_s),
            ("acquisitions", "Times that the peer was found", counters.acquisitions),
            ("losses", "Times that the link was lost", counters.losses),
            ("blockages", "Times that a backup path was taken", counters.blockages),
            ("faults", "Hardware faults", counters.faults),
            ("board_resets", "Times that the board reset and was reloaded", counters.resets),
        ):
            yield CounterMetricFamily(f"beamctl_{name}", meaning, total)

    def _of_timeline(self, timeline: Timeline) -> Iterator[Metric]:
        """A verdict that is dated back takes time from another condition.

        Prometheus would read a counter that fell as a restart, so it waits until its total has caught up.
        """
        now_s, last = self._service.clock.now(), timeline.stretches[-1]
        present = GaugeMetricFamily("beamctl_condition", "1 for the link's condition", labels=["condition"])
        spent = CounterMetricFamily(
            "beamctl_condition_seconds", "Time in each condition", labels=["condition"]
        )
        for condition, total_s in timeline.totals_s(now_s).items():
            self._counted_s[condition] = max(self._counted_s[condition], total_s)
            present.add_metric([condition.value], condition is last.condition)
            spent.add_metric([condition.value], self._counted_s[condition])
        self._outages = max(self._outages, timeline.outage_count)
        yield present
        yield spent
        yield GaugeMetricFamily(
            "beamctl_condition_age_seconds", "Time in this condition", now_s - last.start_s
        )
        yield CounterMetricFamily("beamctl_outages", "Outages that have begun", self._outages)


def node_registry(service: Service) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_NodeCollector(service))
    ProcessCollector(registry=registry)
    return registry
