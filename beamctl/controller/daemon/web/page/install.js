// The installer's view: the level against its target and its peak, a tone, and how to move the bracket.

import { drawAim, drawGauge, fixed } from "./charts.js";
import { page, say, warn } from "./dom.js";

// A bracket is not set more finely than this by hand.
const CLOSE_DEG = 1;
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

function move(angle, positive, negative, good) {
  return Math.abs(angle) < CLOSE_DEG ? good : `${angle > 0 ? positive : negative} ${fixed(Math.abs(angle), 0, "°")}`;
}

function showAim(aim, whyNot) {
  page.moves.hidden = !aim;
  warn(page["no-aim"], aim ? null : whyNot);
  warn(page["scan-warning"], aim?.warning);
  if (!aim) return;
  say(page.turn, move(aim.turn_left_deg, "← Turn left", "→ Turn right", "✓ Azimuth is set"));
  say(page["tilt-move"], move(aim.tilt_up_deg, "↑ Tilt up", "↓ Tilt down", "✓ Elevation is set"));
  say(page.gain, aim.gain_db < 0.1 ? "Less than 0.1 dB to gain" : `It would gain about ${fixed(aim.gain_db)} dB`);
  drawAim(page["aim-chart"], aim);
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
