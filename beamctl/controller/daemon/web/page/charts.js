// The page's drawings, in SVG at the pixel size that the layout gives them.

const MARGIN = { left: 38, right: 12, top: 10, bottom: 24 };

export function fixed(value, digits = 1, unit = "") {
  return value == null ? "–" : (Number(value.toFixed(digits)) + 0).toFixed(digits).replace("-", "−") + unit;
}

function add(svg, tag, attributes, text = "") {
  const element = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  svg.append(element);
}

function scale(from, to, start, end) {
  return (value) => start + ((value - from) / (to - from)) * (end - start);
}

function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

// Clears the drawing, rules and labels its axes, and returns their scales.
function axes(svg, across, up) {
  const right = svg.clientWidth - MARGIN.right, bottom = svg.clientHeight - MARGIN.bottom;
  const x = scale(across.from, across.to, MARGIN.left, right), y = scale(up.from, up.to, bottom, MARGIN.top);
  svg.replaceChildren();
  for (const tick of across.ticks) {
    add(svg, "path", { class: "grid", d: `M${x(tick)},${MARGIN.top}V${bottom}` });
    add(svg, "text", { x: x(tick), y: bottom + 18, "text-anchor": "middle" }, across.label(tick));
  }
  for (const tick of up.ticks) {
    add(svg, "path", { class: "grid", d: `M${MARGIN.left},${y(tick)}H${right}` });
    add(svg, "text", { x: MARGIN.left - 6, y: y(tick) + 4, "text-anchor": "end" }, up.label(tick));
  }
  return [x, y];
}

// Runs of samples with a level. A gap is a time when nothing was heard, or the daemon was not running.
function unbrokenRuns(samples, longestGap) {
  const runs = [];
  samples.forEach((sample, index) => {
    if (sample.level_dbm === null) return;
    const before = samples[index - 1];
    if (before?.level_dbm == null || sample.time_s - before.time_s > longestGap) runs.push([]);
    runs.at(-1).push(sample);
  });
  return runs;
}

export function drawLevels(svg, samples, now, span, target = null, end = "now") {
  const runs = unbrokenRuns(samples.filter((sample) => sample.time_s >= now - span), Math.max(5, span / 200));
  const heard = runs.flat();
  const shown = [...heard.flatMap((sample) => [sample.lowest_dbm, sample.level_dbm]), ...(target === null ? [] : [target])];
  const [lowest, highest] = shown.length ? [Math.min(...shown), Math.max(...shown)] : [-80, -60];
  const step = [2, 5, 10, 20].find((size) => (highest - lowest + 4) / size <= 5) ?? 50;
  const low = Math.floor((lowest - 2) / step) * step, high = Math.ceil((highest + 2) / step) * step;
  const [size, unit] = span > 86400 ? [86400, "d"] : span > 3600 ? [3600, "h"] : span > 120 ? [60, "min"] : [1, "s"];
  const every = [1, 2, 6, 15, 30].find((count) => span / size / count <= 5) * size;
  const [x, y] = axes(
    svg,
    { from: -span, to: 0, ticks: ticks(-span, 0, every), label: (t) => (t ? fixed(t / size, 0, ` ${unit}`) : end) },
    { from: low, to: high, ticks: ticks(low, high, step), label: (level) => fixed(level, 0) },
  );
  if (target !== null) {
    add(svg, "path", { class: "target", d: `M${x(-span)},${y(target)}H${x(0)}` });
    add(svg, "text", { x: x(-span) + 4, y: y(target) + (target < highest ? 14 : -5) }, "target");
  }
  for (const run of runs) {
    const points = (key) => run.map((sample) => `${x(Math.min(0, sample.time_s - now))},${y(sample[key])}`);
    add(svg, "path", { class: "range", d: `M${[...points("level_dbm"), ...points("lowest_dbm").reverse()].join("L")}Z` });
    add(svg, "path", { class: "trace", d: `M${points("level_dbm").join("L")}h0` });
  }
}

// Seen from behind the array. Azimuth is positive to the left, so its axis runs backwards.
export function drawSky(svg, beam, paths) {
  const directions = beam ? [beam, ...paths] : paths;
  const reach = (key, least) =>
    Math.min(90, Math.max(least, ...directions.map((one) => 30 * Math.ceil((Math.abs(one[key]) + 8) / 30))));
  const across = reach("azimuth_deg", 60), up = reach("elevation_deg", 30);
  const degrees = (angle) => fixed(angle, 0, "°");
  const [x, y] = axes(
    svg,
    { from: across, to: -across, ticks: ticks(-across, across, 30), label: degrees },
    { from: -up, to: up, ticks: ticks(-up, up, up > 30 ? 30 : 15), label: degrees },
  );
  add(svg, "text", { x: x(-across) - 4, y: y(-up) - 6, "text-anchor": "end" }, "azimuth");
  add(svg, "text", { x: x(across) + 4, y: y(up) + 14 }, "elevation");
  if (beam) add(svg, "circle", { class: "beam", cx: x(beam.azimuth_deg), cy: y(beam.elevation_deg), r: 14 });
  for (const path of paths) {
    const cx = x(path.azimuth_deg), cy = y(path.elevation_deg);
    add(svg, "circle", { class: "path", cx, cy, r: 5 });
    const underBeam = beam && Math.hypot(cx - x(beam.azimuth_deg), cy - y(beam.elevation_deg)) < 14;
    const label = { class: "value", x: cx, y: cy - (underBeam ? 19 : 9), "text-anchor": "middle" };
    add(svg, "text", label, fixed(path.level_dbm, 0));
  }
}

// A bar for the level, with marks for its peak and its target. The scale moves only in steps of 10 dB.
export function drawGauge(svg, level, peak, target) {
  const known = [level, peak, target].filter((value) => value !== null);
  svg.replaceChildren();
  if (!known.length) return;
  const high = 10 * Math.ceil((Math.max(...known) + 2) / 10);
  const low = Math.min(high - 30, 10 * Math.floor((Math.min(...known) - 2) / 10));
  const x = scale(low, high, 12, Math.max(13, svg.clientWidth - 12));
  add(svg, "rect", { class: "trough", x: x(low), y: 18, width: x(high) - x(low), height: 26 });
  const bar = target === null ? "bar" : level >= target ? "bar above" : "bar below";
  if (level !== null) add(svg, "rect", { class: bar, x: x(low), y: 18, width: x(level) - x(low), height: 26 });
  for (const tick of ticks(low, high, high - low > 60 ? 20 : 10)) {
    add(svg, "text", { x: x(tick), y: 62, "text-anchor": "middle" }, fixed(tick, 0));
  }
  if (peak !== null) add(svg, "path", { class: "peak", d: `M${x(peak)},18V44` });
  if (target === null) return;
  add(svg, "path", { class: "target", d: `M${x(target)},15V48` });
  add(svg, "text", { x: x(target), y: 11, "text-anchor": "middle" }, "target");
}

// Seen from behind: boresight is the cross, and the peer is the dot to turn it toward.
export function drawAim(svg, aim) {
  const cx = svg.clientWidth / 2, cy = svg.clientHeight / 2, r = Math.max(1, Math.min(cx, cy) - 8);
  const away = Math.hypot(aim.turn_left_deg, aim.tilt_up_deg), reach = [10, 30, 60].find((edge) => away < edge) ?? 120;
  const x = cx - (r * aim.turn_left_deg) / reach, y = cy - (r * aim.tilt_up_deg) / reach;
  svg.replaceChildren();
  for (const share of [0.5, 1]) add(svg, "circle", { class: "grid", cx, cy, r: r * share });
  add(svg, "text", { x: cx, y: y > cy ? cy - r + 14 : cy + r - 4, "text-anchor": "middle" }, `${reach}°`);
  add(svg, "path", { class: "cross", d: `M${cx - 9},${cy}h18M${cx},${cy - 9}v18` });
  add(svg, "path", { class: "trace", d: `M${cx},${cy}L${x},${y}` });
  add(svg, "circle", { class: "path", cx: x, cy: y, r: 7 });
  add(svg, "text", { class: "value", x, y: y - 12, "text-anchor": "middle" }, "peer");
}

// Seen from behind too: V is up, and H is to the left.
export function drawEllipse(svg, polarization) {
  const cx = svg.clientWidth / 2, cy = svg.clientHeight / 2 + 6, r = Math.max(1, Math.min(cx, cy) - 20);
  svg.replaceChildren();
  add(svg, "circle", { class: "grid", cx, cy, r });
  add(svg, "path", { class: "grid", d: `M${cx - r},${cy}h${2 * r}M${cx},${cy - r}v${2 * r}` });
  add(svg, "text", { x: cx, y: cy - r - 6, "text-anchor": "middle" }, "V");
  add(svg, "text", { x: cx - r - 6, y: cy + 4, "text-anchor": "end" }, "H");
  if (!polarization) return;
  const angle = (polarization.ellipticity_deg * Math.PI) / 180;
  const radii = { rx: Math.max(0.5, r * Math.abs(Math.sin(angle))), ry: r * Math.cos(angle) };
  add(svg, "ellipse", { class: "beam", cx, cy, ...radii, transform: `rotate(${-polarization.tilt_deg} ${cx} ${cy})` });
}
