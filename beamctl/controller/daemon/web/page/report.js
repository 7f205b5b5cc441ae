// The acceptance report. The node judges it, and it stays as it was taken until it is taken again.

import { call } from "./api.js";
import { drawLevels, fixed } from "./charts.js";
import { make, page, say } from "./dom.js";

const VERDICTS = { true: "Passed", false: "Not passed", null: "Not judged" };
const SHOWN_EVENTS = 8;

let report = null;

function verdict(element, passed) {
  element.dataset.passed = passed;
  say(element, VERDICTS[passed]);
  return element;
}

function figures({ status, mean_dbm, lowest_dbm }) {
  const dbm = (level) => fixed(level, 1, " dBm");
  const rows = [
    ["Mean level", dbm(mean_dbm)],
    ["Lowest level", dbm(lowest_dbm)],
    ["Target", dbm(status.target_dbm)],
    ["Beam azimuth", fixed(status.beam?.azimuth_deg, 1, "°")],
    ["Beam elevation", fixed(status.beam?.elevation_deg, 1, "°")],
    ["Polarization tilt", fixed(status.polarization?.tilt_deg, 0, "°")],
    ["Calibrated", status.calibrated ? "yes" : "no"],
    ["Probing", fixed(100 * status.probe_share, 1, "%")],
  ];
  if (status.peer_reachable !== null) {
    rows.push(["At the far end", dbm(status.far_level_dbm)], ["At this end", dbm(status.near_level_dbm)]);
  }
  return rows.map(([name, value]) => make("div", make("dt", name), make("dd", value)));
}

function drawChart() {
  if (!report) return;
  const chart = page["report-chart"];
  chart.removeAttribute("viewBox");
  drawLevels(chart, report.history.samples, report.status.time_s, report.span_s, report.status.target_dbm, "end");
  // Paper is not as wide as the screen, so the drawing has to scale.
  chart.setAttribute("viewBox", `0 0 ${chart.clientWidth} ${chart.clientHeight}`);
}

export async function takeReport() {
  report = await call("GET", `acceptance?span_s=${page["report-span"].value}`);
  const { status, history, checks } = report, when = (time) => new Date(1000 * time);
  const taken = when(status.time_s).toLocaleString([], { dateStyle: "medium", timeStyle: "long" });
  page.sheet.hidden = false;
  say(page["report-about"], `${status.name}: the ${report.span_s} s up to ${taken}. beamctl ${status.version}`);
  verdict(page.verdict, report.passed);
  page.checks.replaceChildren(
    ...checks.map((one) => make("tr", make("th", one.name), verdict(make("td"), one.passed), make("td", one.found))),
  );
  page.figures.replaceChildren(...figures(report));
  const lines = history.events.map((event) => `${when(event.time_s).toLocaleTimeString()}: ${event.message}`);
  if (lines.length > SHOWN_EVENTS) lines.splice(0, lines.length - SHOWN_EVENTS, `${lines.length - SHOWN_EVENTS} more`);
  page["report-events"].replaceChildren(...(lines.length ? lines : ["None."]).map((line) => make("li", line)));
  drawChart();
}

page.print.onclick = () => window.print();
addEventListener("resize", drawChart);
matchMedia("print").addEventListener("change", drawChart);
