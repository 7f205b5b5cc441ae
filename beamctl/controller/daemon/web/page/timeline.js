// The node's timeline as a chart, as totals and as a list of outages. The live view and the report share them.

import { fill, make, marked } from "./dom.js";
import { add, axes, ticks } from "./drawing.js";
import { count, duration, fixed, when } from "./words.js";

// From the best to the worst. The worse is drawn later, so that a long good run never covers a short bad one.
const CONDITIONS = ["up", "held", "degraded", "unknown", "measuring", "down"];
// An outage of a second must still show in a chart of a week.
const LEAST_BAND_PX = 3;
const AVAILABLE = ["up", "held", "degraded"];
const TITLES = { down: "Outage of", degraded: "Degraded for", unknown: "Unknown for" };
const STRIP_PX = 6;

// The runs of neighbouring items that share a key.
function runsOf(items, keyOf) {
  const runs = [];
  items.forEach((item, index) => {
    if (!index || keyOf(item) !== keyOf(items[index - 1])) runs.push([]);
    runs.at(-1).push(item);
  });
  return runs;
}

function levelAxis(levels) {
  const [lowest, highest] = levels.length ? [Math.min(...levels), Math.max(...levels)] : [-80, -60];
  const step = [2, 5, 10, 20].find((size) => (highest - lowest + 4) / size <= 5) ?? 50;
  const from = Math.floor((lowest - 2) / step) * step, to = Math.ceil((highest + 2) / step) * step;
  return { from, to, ticks: ticks(from, to, step), label: (level) => fixed(level, 0) };
}

// A phone has room for fewer labels.
function timeAxis(span, end, width) {
  const [size, unit] = span > 86400 ? [86400, "d"] : span > 3600 ? [3600, "h"] : span > 120 ? [60, "min"] : [1, "s"];
  const every = [1, 2, 3, 6, 15, 30].find((number) => span / size / number <= (width < 400 ? 4 : 5)) * size;
  return { from: -span, to: 0, ticks: ticks(-span, 0, every), label: (ago) => (ago ? fixed(ago / size, 0, ` ${unit}`) : end) };
}

// The line is each step's mean, and the paler one its lowest level. Both break where nothing was read.
export function drawTimeline(svg, history, target, end) {
  const { buckets, step_s: step } = history, span = Math.round(history.to_s - history.from_s);
  const isHeard = (bucket) => bucket.level_dbm !== null;
  const levels = buckets.filter(isHeard).flatMap((bucket) => [bucket.lowest_dbm, bucket.level_dbm]);
  const up = levelAxis([...levels, target].filter((level) => level !== null));
  const [across, y] = axes(svg, timeAxis(span, end, svg.clientWidth), up);
  const x = (time) => across(Math.max(-span, Math.min(0, time - history.to_s)));
  const runs = runsOf(buckets, (bucket) => bucket.condition), top = y(up.to), bottom = y(up.from);
  for (const condition of CONDITIONS) {
    for (const run of runs.filter(([first]) => first.condition === condition)) {
      const left = x(run[0].start_s), width = Math.max(x(run.at(-1).start_s + step) - left, LEAST_BAND_PX);
      const band = { "data-condition": condition, x: left, width };
      if (condition !== "up") add(svg, "rect", { class: "band", ...band, y: top, height: bottom - top });
      add(svg, "rect", { class: "strip", ...band, y: bottom, height: STRIP_PX });
    }
  }
  if (target !== null) {
    add(svg, "path", { class: "target", d: `M${across(-span)},${y(target)}H${across(0)}` });
    add(svg, "text", { x: across(-span) + 4, y: y(target) + (y(target) < bottom - 18 ? 14 : -5) }, "target");
  }
  // A slow meter leaves steps with no reading while the link is known to work. The line goes on across those.
  const drawn = buckets.filter((bucket) => isHeard(bucket) || !AVAILABLE.includes(bucket.condition));
  for (const run of runsOf(drawn, isHeard).filter(([first]) => isHeard(first))) {
    const points = (levelOf) => run.map((bucket) => `${x(bucket.start_s + step / 2)},${y(levelOf(bucket))}`);
    const means = points((bucket) => bucket.level_dbm), lows = points((bucket) => bucket.lowest_dbm ?? bucket.level_dbm);
    add(svg, "path", { class: "range", d: `M${[...means, ...lows.toReversed()].join("L")}Z` });
    add(svg, "path", { class: "lowest", d: `M${lows.join("L")}h0` });
    add(svg, "path", { class: "trace", d: `M${means.join("L")}h0` });
  }
}

// It is rounded down, so that only a span with no outage at all reads 100%.
export function percent(share) {
  return share >= 1 - 1e-9 ? "100%" : fixed(Math.floor(1e4 * share) / 100, 2, "%");
}

// The chart's key, which also gives the time spent in each condition.
export function listTotals(list, history) {
  const seen = CONDITIONS.filter((condition) => history.seconds[condition] > 0);
  const item = (condition) => make("li", `${condition} ${duration(history.seconds[condition])}`);
  fill(list, seen.map((condition) => marked(item(condition), { condition })));
}

function spellItem(spell, end) {
  const { condition, depth_db: depth } = spell;
  const lasts = spell.ended_by === null && spell.start_s + spell.duration_s > end - 0.5;
  const length = `${duration(spell.duration_s)}${lasts ? " so far" : ""}`;
  const title = `${TITLES[condition]} ${length}${depth === null ? "" : `, ${fixed(depth, 0, " dB")} deep`}.`;
  const story = ` ${spell.cause_text} ${spell.ended_text}`;
  return marked(make("li", make("time", when(spell.start_s)), make("strong", title), story), { condition });
}

// At most `most`, the newest first. Outages are kept before the others, and long ones before short.
export function listSpells(list, history, most) {
  const kinds = { down: history.outages, degraded: history.degradations, unknown: history.gaps };
  const all = Object.entries(kinds).flatMap(([condition, spells]) =>
    spells.map((spell) => ({ ...spell, condition })).sort((one, other) => other.duration_s - one.duration_s),
  );
  const shown = all.slice(0, most).sort((one, other) => other.start_s - one.start_s);
  const total = all.length - history.outages.length + history.outage_count;
  const items = shown.map((spell) => spellItem(spell, history.to_s));
  if (total > shown.length) items.push(make("li", `Not shown: ${count(total - shown.length, "other")}. \`beamctl history\` lists them all.`));
  fill(list, items.length ? items : [make("li", "None in this time.")]);
}
