// What each job found, from its command's `--json` object: labelled figures, notes, and the beams of a sweep.

import { dbm, degrees, fixed } from "./words.js";

// A null error means that the array or its beams cannot tell this angle.
function angle(value, error) {
  return error === null ? "not measured" : `${degrees(value)} ± ${degrees(Math.max(error, 0.1))}`;
}

function align(result) {
  const path = result.paths?.[0] ?? result, directed = result.azimuth_deg !== null;
  return {
    figures: [
      ["Level", dbm(result.level_dbm)],
      "beam" in result && ["Beam chosen", String(result.beam)],
      directed && ["Peer's azimuth", angle(path.azimuth_deg, path.azimuth_std_deg)],
      directed && ["Peer's elevation", angle(path.elevation_deg, path.elevation_std_deg)],
      ["Readings", String(result.readings)],
    ],
    notes: result.notes,
  };
}

function sweep(result) {
  const beams = result.beams ?? result.fixed_beams;
  const best = result.beams ? beams[result.best] : result.best;
  const directed = best?.azimuth_deg != null;
  return {
    figures: [
      best && ["Best level", dbm(best.level_dbm)],
      best && "beam" in best && ["Best beam", String(best.beam)],
      directed && ["Its azimuth", degrees(best.azimuth_deg)],
      directed && ["Its elevation", degrees(best.elevation_deg)],
      ["Beams read", String(beams.length)],
    ],
    notes: result.notes ?? (best ? [] : ["No beam stands out from the noise. Check that the peer is on."]),
    beams: beams.filter((beam) => beam.azimuth_deg !== null && beam.elevation_deg !== null),
  };
}

function calibrate(result) {
  const ports = (numbers) => numbers.join(", ") || "none";
  return {
    figures: [
      ["Phase error found", `${degrees(result.phase_rms_deg)} RMS`],
      ["Gain error found", fixed(result.gain_rms_db, 2, " dB RMS")],
      ["Beam loss left", fixed(result.beam_loss_db, 2, " dB")],
      ["Dead ports", ports(result.dead_ports)],
      ["Weak ports", ports(result.weak_ports)],
      ["Readings", String(result.readings)],
    ],
    notes: result.notes,
  };
}

function steer(result) {
  return {
    figures: [
      "beam" in result && ["Beam chosen", String(result.beam)],
      ["Azimuth", degrees(result.azimuth_deg)],
      ["Elevation", degrees(result.elevation_deg)],
      "gain_db" in result && ["Computed gain", fixed(result.gain_db, 1, " dB")],
    ],
    notes: result.notes,
  };
}

export function summaryOf(name, result) {
  return { align, sweep, calibrate, steer }[name](result);
}
