// The drawings of directions, polarization and the installer's gauge.

import { add, axes, scale, ticks } from "./drawing.js";
import { degrees, fixed } from "./words.js";

// A sweep's dots fade over this range below the strongest beam.
const SWEEP_RANGE_DB = 30;

// Seen from behind the array. Azimuth is positive to the left, so its axis runs backwards.
function skyAxes(svg, directions) {
  const reach = (key, least) =>
    Math.min(90, Math.max(least, ...directions.map((one) => 30 * Math.ceil((Math.abs(one[key]) + 8) / 30))));
  const across = reach("azimuth_deg", 60), up = reach("elevation_deg", 30);
  const label = (angle) => degrees(angle, 0);
  const [x, y] = axes(
    svg,
    { from: across, to: -across, ticks: ticks(-across, across, 30), label },
    { from: -up, to: up, ticks: ticks(-up, up, up > 30 ? 30 : 15), label },
  );
  add(svg, "text", { x: x(-across) - 4, y: y(-up) - 6, "text-anchor": "end" }, "azimuth");
  add(svg, "text", { x: x(across) + 4, y: y(up) + 14 }, "elevation");
  const within = (angle, edge) => Math.max(-edge, Math.min(edge, angle));
  return (direction) => [x(within(direction.azimuth_deg, across)), y(within(direction.elevation_deg, up))];
}

// A blocked path gets a cross and no level, since the level that is known of it is from before the blockage.
// With an `aim`, a patch covers the directions that the peer may be in.
export function drawSky(svg, beam, paths, aim) {
  const place = skyAxes(svg, [beam, ...paths]), [beamX, beamY] = place(beam);
  if (aim) {
    const corner = (side) => place({ azimuth_deg: aim.turn_left_range_deg[side], elevation_deg: aim.tilt_up_range_deg[side] });
    const [[right, bottom], [left, top]] = [0, 1].map(corner);
    add(svg, "rect", { class: "range", x: left, y: top, width: right - left, height: bottom - top });
    add(svg, "text", { x: (left + right) / 2, y: Math.min(bottom + 14, svg.clientHeight - 30), "text-anchor": "middle" }, "peer's range");
  }
  add(svg, "circle", { class: "beam", cx: beamX, cy: beamY, r: 14 });
  for (const path of paths) {
    const [cx, cy] = place(path), underBeam = Math.hypot(cx - beamX, cy - beamY) < 14;
    if (path.blocked) add(svg, "path", { class: "blocked", d: `M${cx - 5},${cy - 5}l10,10m0,-10l-10,10` });
    else add(svg, "circle", { class: "path", cx, cy, r: 5 });
    const label = { class: "value", x: cx, y: cy - (underBeam ? 19 : 10), "text-anchor": "middle" };
    add(svg, "text", label, path.blocked ? "blocked" : fixed(path.level_dbm, 0));
  }
}

export function drawSweep(svg, beams) {
  const place = skyAxes(svg, beams), levels = beams.map((beam) => beam.level_dbm ?? -Infinity);
  const strongest = Math.max(...levels), largest = Math.max(4, Math.min(12, svg.clientWidth / (5 * Math.sqrt(beams.length))));
  beams.forEach((beam, index) => {
    const [cx, cy] = place(beam), heard = beam.level_dbm !== null;
    const share = heard ? Math.max(0, 1 - (strongest - levels[index]) / SWEEP_RANGE_DB) : 0;
    const dot = { class: heard ? "swept" : "grid", cx, cy, r: 2 + (largest - 2) * share, opacity: 0.35 + 0.65 * share };
    add(add(svg, "circle", dot), "title", {}, heard ? fixed(beam.level_dbm, 1, " dBm") : "nothing heard");
  });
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

// Seen from behind: boresight is the cross, and the peer is somewhere in the patch around the dot.
export function drawAim(svg, aim) {
  const cx = svg.clientWidth / 2, cy = svg.clientHeight / 2, r = Math.max(1, Math.min(cx, cy) - 8);
  const ranges = [aim.turn_left_range_deg, aim.tilt_up_range_deg];
  const bounds = ranges.flat().map(Math.abs).filter((angle) => angle < 90);
  const away = Math.max(Math.hypot(aim.turn_left_deg, aim.tilt_up_deg), ...bounds);
  const reach = [10, 30, 60].find((edge) => away < edge) ?? 120;
  const offset = (angle) => -r * Math.max(-1, Math.min(1, angle / reach));
  const x = cx + offset(aim.turn_left_deg), y = cy + offset(aim.tilt_up_deg);
  const [[right, left], [bottom, top]] = ranges.map((range) => range.map(offset));
  svg.replaceChildren();
  add(svg, "rect", { class: "range", x: cx + left, y: cy + top, width: right - left, height: bottom - top, rx: 4 });
  for (const share of [0.5, 1]) add(svg, "circle", { class: "grid", cx, cy, r: r * share });
  add(svg, "text", { x: cx, y: y > cy ? cy - r + 14 : cy + r - 4, "text-anchor": "middle" }, `${reach}°`);
  add(svg, "path", { class: "cross", d: `M${cx - 9},${cy}h18M${cx},${cy - 9}v18` });
  // A dot in a wide patch would claim more than is known.
  if (Math.max(right - left, bottom - top) < r / 3) {
    add(svg, "path", { class: "trace", d: `M${cx},${cy}L${x},${y}` });
    add(svg, "circle", { class: "path", cx: x, cy: y, r: 7 });
  }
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
  const angle = (polarization.ellipticity_deg * Math.PI) / 180;
  const radii = { rx: Math.max(0.5, r * Math.abs(Math.sin(angle))), ry: r * Math.cos(angle) };
  add(svg, "ellipse", { class: "beam", cx, cy, ...radii, transform: `rotate(${-polarization.tilt_deg} ${cx} ${cy})` });
}
