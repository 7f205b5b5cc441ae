// The link as it is now: its level, beam, paths and polarization, and the reasons for the latest decisions.

import { drawEllipse, drawSky } from "./charts.js";
import { fill, listFigures, make, page, say } from "./dom.js";
import { capital, count, degrees, duration, fixed } from "./words.js";

const SHOWN_DECISIONS = 8;

function explanation(status) {
  const old = status.level_dbm === null && status.level_age_s !== null && !status.off;
  const lasted = duration(Math.round(status.time_s - status.condition_since_s));
  // The event that led to tracking names the beam of that moment, which may not be the present one.
  const cause = status.state === "tracking" || status.job ? status.cause_text : status.reason;
  return [
    `${status.condition === "unknown" ? "Not measured" : capital(status.condition)} for ${lasted}.`,
    cause,
    old && `The last level was read ${duration(status.level_age_s)} ago.`,
    status.resumes_in_s !== null && `Tracking resumes in ${duration(status.resumes_in_s)}.`,
  ].filter(Boolean).join(" ");
}

function showDecisions({ decisions, time_s: now, held }) {
  page.why.hidden = !decisions.length || held;
  const item = (decision) => {
    const times = decision.count > 1 ? `, ${count(decision.count, "time")}` : "";
    const ago = `${duration(Math.round(now - decision.time_s))} ago${times}`;
    return make("li", make("time", ago), `${capital(decision.text)}. ${decision.outcome}`);
  };
  fill(page.decisions, decisions.slice(0, SHOWN_DECISIONS).map(item));
}

// A card with nothing to show is left out: fixed beams have no polarization, and some have no directions.
export function showLink(status) {
  const beam = status.off ? null : status.beam, polarization = status.off ? null : status.polarization;
  say(page.level, fixed(status.level_dbm));
  say(page.reason, explanation(status));
  listFigures(page["beam-figures"], [
    status.beam_index !== null && !status.off && ["Beam", String(status.beam_index)],
    beam && ["Azimuth", degrees(beam.azimuth_deg)],
    beam && ["Elevation", degrees(beam.elevation_deg)],
    ["Probing", fixed(100 * status.probe_share, 1, "%")],
  ]);
  showDecisions(status);
  page.directions.hidden = !beam;
  page.polarization.hidden = !polarization;
  if (beam) drawSky(page["sky-chart"], beam, status.paths, status.beam_index === null ? null : status.aim);
  if (!polarization) return;
  drawEllipse(page["ellipse-chart"], polarization);
  say(page.tilt, degrees(polarization.tilt_deg, 0));
  say(page.ellipticity, degrees(polarization.ellipticity_deg, 0));
}

export function blankLink() {
  say(page.level, fixed(null));
  say(page.reason, "The node does not answer.");
}
