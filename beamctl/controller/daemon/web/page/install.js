// The installer's view: the level against its target and its peak, a tone, and how to move the bracket.

import { drawAim, drawGauge } from "./charts.js";
import { page, say, warn } from "./dom.js";
import { degrees, fixed } from "./words.js";

// A bracket is not set more finely than this by hand.
const CLOSE_DEG = 1.5;
// A range that ends here is open on that side: the array cannot tell.
const HORIZON_DEG = 90;
// The pitch rises a semitone for each dB.
const TONE = { hz: 660, octaveDb: 12, mostOctaves: 2, volume: 0.15 };

let peak = null;
let level = null;
let target = null;
let tone = null;

function sound() {
  if (!tone) return;
  const now = tone.context.currentTime;
  tone.gain.gain.setTargetAtTime(level === null ? 0 : TONE.volume, now, 0.02);
  if (level === null) return;
  tone.reference ??= level;
  const octaves = Math.max(-TONE.mostOctaves, Math.min(TONE.mostOctaves, (level - tone.reference) / TONE.octaveDb));
  tone.oscillator.frequency.setTargetAtTime(TONE.hz * 2 ** octaves, now, 0.05);
}

function toggleTone() {
  if (tone) {
    tone.context.close();
    tone = null;
  } else {
    const context = new AudioContext();
    tone = { context, oscillator: new OscillatorNode(context), gain: new GainNode(context, { gain: 0 }) };
    tone.oscillator.connect(tone.gain).connect(context.destination);
    tone.oscillator.start();
    sound();
  }
  page.tone.setAttribute("aria-pressed", Boolean(tone));
}

function showLevel() {
  say(page["install-level"], fixed(level));
  say(page.peak, fixed(peak));
  say(page.target, fixed(target));
  const margin = level === null || target === null ? null : level - target;
  const side = margin >= 0 ? "above" : "below";
  page.margin.dataset.side = margin === null ? "" : side;
  const missing = level === null ? "No level" : "No target is set (daemon.target_dbm)";
  say(page.margin, margin === null ? missing : `${fixed(Math.abs(margin))} dB ${side} target`);
  drawGauge(page.gauge, level, peak, target);
  sound();
}

// What to do about one axis, and whether that `moves` the bracket or it `isSet`. Only a narrow range counts as set.
function advice([low, high], axis, positive, negative) {
  const whole = (angle) => degrees(angle, 0);
  if (low <= -HORIZON_DEG && high >= HORIZON_DEG) return { text: `${axis} is not measured` };
  if (-CLOSE_DEG <= low && high <= CLOSE_DEG) return { text: `✓ ${axis} is set`, isSet: true };
  const [way, least, most] = low + high > 0 ? [positive, low, high] : [negative, -high, -low];
  if (most - least <= 2 * CLOSE_DEG && least > 0) return { text: `${way} ${whole((least + most) / 2)}`, moves: true };
  if (least > 0) {
    const upTo = most >= HORIZON_DEG ? "or more" : `to ${whole(Math.ceil(most))}`;
    return { text: `${way} ${whole(Math.floor(least))} ${upTo}`, moves: true };
  }
  if (most >= HORIZON_DEG) return { text: `${way}, if the level rises` };
  return { text: `${axis} is within ±${whole(Math.ceil(most))}` };
}

function gainInWords(aim, axes) {
  if (!axes.some((axis) => axis.moves) && !axes.every((axis) => axis.isSet)) {
    return "The direction is known no more closely. Turn for the highest level.";
  }
  return aim.gain_db < 0.1 ? "Less than 0.1 dB to gain" : `It would gain about ${fixed(aim.gain_db)} dB`;
}

function showAim(aim, whyNot) {
  page.moves.hidden = !aim;
  warn(page["no-aim"], aim ? null : whyNot);
  warn(page["scan-warning"], aim?.warning);
  if (!aim) return;
  const turn = advice(aim.turn_left_range_deg, "Azimuth", "← Turn left", "→ Turn right");
  const tilt = advice(aim.tilt_up_range_deg, "Elevation", "↑ Tilt up", "↓ Tilt down");
  say(page.turn, turn.text);
  say(page["tilt-move"], tilt.text);
  say(page.gain, gainInWords(aim, [turn, tilt]));
  drawAim(page["aim-chart"], aim);
}

export function offerInstall(capabilities) {
  page.bracket.hidden = !capabilities.directions;
}

export function showInstall(status) {
  [level, target] = [status.level_dbm, status.target_dbm];
  if (level !== null) peak = Math.max(peak ?? level, level);
  showLevel();
  page.ends.hidden = status.peer_reachable === null;
  say(page["far-level"], fixed(status.far_level_dbm));
  say(page["near-level"], fixed(status.near_level_dbm));
  const unknown = status.state === "tracking" ? "The peer's direction is not known." : status.reason;
  showAim(status.aim, status.held ? `${status.reason} Resume tracking to see where the peer is.` : unknown);
}

// Nobody should turn a bracket by old figures, or hear a tone for a node that has gone.
export function blankInstall() {
  level = null;
  showLevel();
  for (const id of ["far-level", "near-level"]) say(page[id], fixed(null));
  showAim(null, "The node does not answer.");
}

page.tone.onclick = toggleTone;
page["reset-peak"].onclick = () => {
  peak = level;
  if (tone) tone.reference = level;
  showLevel();
};
