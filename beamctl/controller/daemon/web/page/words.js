// Numbers, angles and times as the page writes them.

export function fixed(value, digits = 1, unit = "") {
  return value == null ? "–" : (Number(value.toFixed(digits)) + 0).toFixed(digits).replace("-", "−") + unit;
}

export function dbm(level) {
  return fixed(level, 1, " dBm");
}

export function degrees(angle, digits = 1) {
  return fixed(angle, digits, "°");
}

export function count(number, noun) {
  return `${number} ${noun}${number === 1 ? "" : "s"}`;
}

// The two largest units, as in "1 min 30 s", so that the length of an outage is not rounded away.
export function duration(seconds) {
  if (seconds > 0 && seconds < 0.95) return fixed(Math.max(seconds, 0.1), 1, " s");
  const whole = Math.round(seconds);
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const place = units.findIndex(([size]) => whole >= size);
  if (place < 0) return "0 s";
  const [[size, unit], [smallSize, smallUnit] = [1, "s"]] = units.slice(place);
  const rest = Math.floor((whole % size) / smallSize);
  return `${Math.floor(whole / size)}\u00a0${unit}${rest ? ` ${rest}\u00a0${smallUnit}` : ""}`;
}

export function when(unixTime, timeStyle = "medium") {
  return new Date(1000 * unixTime).toLocaleString([], { dateStyle: "medium", timeStyle });
}

export function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
