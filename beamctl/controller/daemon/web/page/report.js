// The acceptance report. The node judges it, and it stays as it was taken until it is taken again.

import { call, explain } from "./api.js";
import { listFigures, make, page, say, warn } from "./dom.js";
import { drawTimeline, listSpells, listTotals, percent } from "./timeline.js";
import { dbm, degrees, duration, fixed, when } from "./words.js";

const VERDICTS = { true: "Passed", false: "Not passed", null: "Not judged" };
// So many lines of each leave the report on one sheet.
const SHOWN_SPELLS = 8;
const SHOWN_EVENTS = 4;
const RETRY_MS = 2000;

let report = null;
// When the report is next to be taken, on the page's clock.
let dueAt = 0;
let asking = false;

function verdict(element, passed) {
  element.dataset.passed = passed;
  say(element, VERDICTS[passed]);
  return element;
}

function figures({ status, history, mean_dbm, lowest_dbm }) {
  const { beam, polarization } = status, isSteered = status.beam_index === null, hasEnds = status.peer_reachable !== null;
  return [
    ["Available", percent(history.availability)],
    ["Mean level", dbm(mean_dbm)],
    ["Lowest level", dbm(lowest_dbm)],
    ["Target", dbm(status.target_dbm)],
    !isSteered && ["Beam", String(status.beam_index)],
    beam && ["Beam azimuth", degrees(beam.azimuth_deg)],
    beam && ["Beam elevation", degrees(beam.elevation_deg)],
    polarization && ["Polarization tilt", degrees(polarization.tilt_deg, 0)],
    isSteered && ["Calibrated", status.calibrated ? "yes" : "no"],
    typeof status.temperature_c === "number" && ["Temperature", fixed(status.temperature_c, 0, "°C")],
    ["Probing", fixed(100 * status.probe_share, 1, "%")],
    hasEnds && ["At the far end", dbm(status.far_level_dbm)],
    hasEnds && ["At this end", dbm(status.near_level_dbm)],
  ];
}

function eventLines(events) {
  const lines = events.map((event) => `${new Date(1000 * event.time_s).toLocaleTimeString()}: ${event.message}`);
  const earlier = lines.length - SHOWN_EVENTS;
  if (earlier > 0) lines.splice(0, earlier, `${earlier} earlier, and then:`);
  return lines.length ? lines : ["None."];
}

function drawChart() {
  const chart = page["report-chart"];
  if (!report || !chart.clientWidth) return;
  chart.removeAttribute("viewBox");
  drawTimeline(chart, report.history, report.status.target_dbm, "end");
  // Paper is not as wide as the screen, so the drawing has to scale.
  chart.setAttribute("viewBox", `0 0 ${chart.clientWidth} ${chart.clientHeight}`);
}

function showSheet() {
  const { status, history, checks } = report;
  const taken = `the ${duration(report.span_s)} up to ${when(status.time_s, "long")}`;
  say(page["report-about"], `${status.name}: ${taken}. beamctl ${status.version}`);
  verdict(page.verdict, report.passed);
  page.checks.replaceChildren(
    ...checks.map((one) => make("tr", make("th", one.name), verdict(make("td"), one.passed), make("td", one.found))),
  );
  listFigures(page.figures, figures(report));
  listTotals(page["report-totals"], history);
  listSpells(page["report-spells"], history, SHOWN_SPELLS);
  page["report-events"].replaceChildren(...eventLines(history.events).map((line) => make("li", line)));
}

async function take() {
  [asking, dueAt] = [true, Infinity];
  try {
    report = await call("GET", `acceptance?span_s=${page["report-span"].value}`);
    showSheet();
    warn(page["report-error"], null);
  } catch (error) {
    // The old sheet goes, so that it cannot be signed in place of the one that was asked for.
    [report, dueAt] = [null, performance.now() + RETRY_MS];
    warn(page["report-error"], `The report could not be taken. ${explain(error)} Trying again…`);
  } finally {
    asking = false;
    page.sheet.hidden = page.print.disabled = !report;
    drawChart();
  }
}

export function showReport() {
  if (!asking && performance.now() >= dueAt) take();
}

export function expireReport() {
  dueAt = 0;
}

page["report-span"].onchange = page.retake.onclick = expireReport;
page.print.onclick = () => window.print();
// A field prints only what fits in it. Its text is copied to its wrapper, which grows and is printed instead.
page.signing.oninput = ({ target }) => (target.parentElement.dataset.text = target.value);
addEventListener("resize", drawChart);
matchMedia("print").addEventListener("change", drawChart);
