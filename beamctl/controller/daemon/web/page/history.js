// The live view's chart, outages and events. They are asked for again as time passes, beside the stream.

import { call, explain } from "./api.js";
import { fill, make, marked, page, say, warn } from "./dom.js";
import { drawTimeline, listSpells, listTotals, percent } from "./timeline.js";
import { when } from "./words.js";

const SHOWN_EVENTS = 100;
const SHOWN_SPELLS = 50;
// About one step for each two pixels of a wide screen. A step is never shorter than the node's one sample a second.
const MOST_STEPS = 360;
// The history is asked for once a step, but within these limits, since each answer costs the node some work.
const REFRESH_MS = { least: 2000, most: 30000 };

let status = null;
let history = null;
let events = [];
let askedAt = -Infinity;
let asking = false;

export function addEvents(added) {
  const byIdentity = new Map([...events, ...added].map((event) => [`${event.time_s} ${event.message}`, event]));
  events = [...byIdentity.values()].sort((one, other) => other.time_s - one.time_s).slice(0, SHOWN_EVENTS);
  const item = (event) => make("li", make("time", `${when(event.time_s)}, ${event.state}`), event.message);
  fill(page.events, events.map((event) => marked(item(event), { state: event.state })));
  page.log.hidden = !events.length;
}

function availability() {
  if (history.measured_availability === null) return "Nothing was measured in this time.";
  const whole = history.seconds.unknown > 0 ? "the time that was measured" : "this time";
  return `Available for ${percent(history.measured_availability)} of ${whole}.`;
}

function draw() {
  if (history) drawTimeline(page["level-chart"], history, status.target_dbm, "now");
}

async function load() {
  const span = Number(page.span.value);
  asking = true;
  try {
    history = await call("GET", `history?span_s=${span}&steps=${Math.min(span, MOST_STEPS)}`);
    draw();
    say(page.availability, [availability(), ...history.notes].join(" "));
    listTotals(page.totals, history);
    listSpells(page.spells, history, SHOWN_SPELLS);
    page.outages.hidden = false;
    addEvents(history.events);
    warn(page["history-error"], null);
  } catch (error) {
    history = null;
    warn(page["history-error"], `The chart is out of date. ${explain(error)} Trying again…`);
  } finally {
    asking = false;
    askedAt = span === Number(page.span.value) ? performance.now() : -Infinity;
  }
}

export function showHistory(latest) {
  status = latest;
  // A change of condition is fetched soon on any span, so that the chart does not contradict the status for long.
  const isCurrent = history && status.condition_since_s < history.to_s;
  const wait = Math.max(REFRESH_MS.least, isCurrent ? Math.min(REFRESH_MS.most, 1000 * history.step_s) : 0);
  if (!asking && performance.now() - askedAt >= wait) load();
}

// After a break in contact, the next status fetches what was missed.
export function expireHistory() {
  askedAt = -Infinity;
}

page.span.onchange = expireHistory;
new ResizeObserver(draw).observe(page["level-chart"]);
