// The state in the header, and the warnings under it. All are made anew from each status, so none outlives its cause.

import { fill, make, marked, page, say } from "./dom.js";
import { capital, duration } from "./words.js";

export function showState(name, state) {
  page.state.dataset.state = state;
  say(page.state, state);
  say(page.name, name);
  document.title = `${name}: ${state}`;
}

// The node's state, unless the timeline has something worse to say of the link.
function headline({ state, condition, off, job }) {
  if (state === "fault") return state;
  if (off) return "off";
  if (condition === "measuring" && job) return "measuring";
  if (state === "held") return condition === "down" ? "held, no link" : state;
  return condition === "down" && ["tracking", "degraded"].includes(state) ? "down" : state;
}

function* warnings(status) {
  const { condition, job, resumes_in_s: resumesIn } = status;
  const until = resumesIn === null ? "until an operator resumes tracking" : `for another ${duration(resumesIn)}`;
  if (status.off) {
    yield ["down", `The array is switched off ${until}.`];
  } else if (condition === "measuring" && job) {
    yield ["measuring", `${capital(job.name)} has the link down while it measures.`];
  } else if (status.held && condition === "down") {
    yield ["down", `The held beam has no link. The node will not look for the peer ${until}.`];
  } else if (status.held && condition === "degraded") {
    yield ["degraded", `The held beam is weak. The node will not follow the peer ${until}.`];
  } else if (status.state === "held" && status.cause === "no-reference") {
    yield ["degraded", `The held beam was never tracked, so it may have no link. It stays ${until}.`];
  }
  if (status.dead_ports.length) yield ["degraded", `Ports that have died in service: ${status.dead_ports.join(", ")}.`];
  if (status.calibration_problem) yield ["degraded", status.calibration_problem];
  for (const problem of [status.storage_problem, status.config_problem]) if (problem) yield ["down", problem];
}

export function showNotices(status) {
  showState(status.name, headline(status));
  const notice = ([condition, text]) => marked(make("p", text), { condition });
  fill(page.notices, [...warnings(status)].map(notice));
}
