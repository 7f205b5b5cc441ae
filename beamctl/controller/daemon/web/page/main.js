// Keeps the page in step with the daemon.

import { Unauthorized, call, hasToken, setToken, stream } from "./api.js";
import { drawEllipse, drawLevels, drawSky, fixed } from "./charts.js";
import { duration, page, say, warn } from "./dom.js";
import { blankInstall, showInstall } from "./install.js";
import { takeReport } from "./report.js";

const RETRY_MS = 1500;
const SHOWN_EVENTS = 100;
const VIEWS = ["link", "install", "report"];

let status = null;
let samples = [];
let events = [];

function showState(state) {
  page.state.dataset.state = state;
  say(page.state, state);
  document.title = `${status?.name ?? "beamctl"}: ${state}`;
}

function showJob(job) {
  page.job.hidden = !job;
  page.hold.disabled = Boolean(job);
  page.align.disabled = Boolean(job) || status.off;
  if (!job) return;
  say(page["job-name"], job.name);
  if (job.total_readings) page["job-progress"].value = job.readings / job.total_readings;
  else page["job-progress"].removeAttribute("value");
}

function view() {
  return VIEWS.find((name) => location.hash === `#${name}`) ?? VIEWS[0];
}

function showView() {
  for (const name of VIEWS) {
    page[`${name}-view`].hidden = name !== view();
    page[`${name}-tab`].setAttribute("aria-current", name === view() ? "page" : "false");
  }
  if (status && view() === "report") act(takeReport)();
}

function explanation() {
  const old = status.level_dbm === null && status.level_age_s !== null;
  return [
    status.reason,
    old && `The last level was read ${duration(status.level_age_s)} ago.`,
    status.resumes_in_s !== null && `Tracking resumes in ${duration(status.resumes_in_s)}.`,
  ].filter(Boolean).join(" ");
}

function showStatus() {
  const first = page.live.hidden;
  page.live.hidden = false;
  if (first) showView();
  page.live.classList.remove("stale");
  warn(page.offline, null);
  showState(status.off && status.state === "held" ? "off" : status.state);
  say(page.name, status.name);
  say(page.level, fixed(status.level_dbm));
  say(page.reason, explanation());
  say(page.azimuth, fixed(status.beam?.azimuth_deg, 1, "°"));
  say(page.elevation, fixed(status.beam?.elevation_deg, 1, "°"));
  page["fixed-beam"].hidden = status.beam_index === null;
  say(page["beam-index"], String(status.beam_index));
  say(page.probing, fixed(100 * status.probe_share, 1, "%"));
  say(page.tilt, fixed(status.polarization?.tilt_deg, 0, "°"));
  say(page.ellipticity, fixed(status.polarization?.ellipticity_deg, 0, "°"));
  say(page.hold, status.held ? "Resume" : "Hold");
  const calibration = status.calibrated ? "calibrated" : "not calibrated";
  say(page.about, `beamctl ${status.version}, up ${duration(status.uptime_s)}, ${calibration}`);
  const dead = status.dead_ports.length && `Ports that have died in service: ${status.dead_ports.join(", ")}.`;
  warn(page.problems, [dead, status.storage_problem, status.config_problem].filter(Boolean).join(" "));
  showInstall(status);
  showJob(status.job);
  if (view() !== "link") return;
  drawLevels(page["level-chart"], samples, status.time_s, Number(page.span.value), status.target_dbm);
  drawSky(page["sky-chart"], status.beam, status.paths);
  drawEllipse(page["ellipse-chart"], status.polarization);
}

function showEvents() {
  const items = events.map((event) => {
    const item = document.createElement("li"), time = document.createElement("time");
    item.dataset.state = event.state;
    time.textContent = `${new Date(1000 * event.time_s).toLocaleString()}, ${event.state}`;
    item.append(time, event.message);
    return item;
  });
  page.events.replaceChildren(...items);
}

function addEvents(added) {
  const byIdentity = new Map([...events, ...added].map((event) => [`${event.time_s} ${event.message}`, event]));
  events = [...byIdentity.values()].sort((one, other) => other.time_s - one.time_s).slice(0, SHOWN_EVENTS);
  showEvents();
}

async function loadHistory() {
  const history = await call("GET", `history?span_s=${page.span.value}`);
  samples = history.samples;
  addEvents(history.events);
}

async function receive(name, data) {
  if (name === "event") addEvents([data]);
  if (name === "event" && data.kind === "job-failed") warn(page.refusal, data.message);
  if (name === "sample" && samples.push(data) > 2000) await loadHistory();
  if (name === "status") {
    status = data;
    showStatus();
  }
}

function askForToken(refusal) {
  page.live.hidden = page.offline.hidden = true;
  page.login.hidden = false;
  showState("locked");
  blankInstall();
  say(page["login-error"], hasToken() ? refusal : "");
  page.token.focus();
}

async function follow() {
  for (;;) {
    try {
      let loaded = false;
      for await (const [name, data] of stream()) {
        // History is fetched once the stream is open, so that nothing falls between the two.
        if (!loaded) await loadHistory();
        loaded = true;
        await receive(name, data);
      }
    } catch (error) {
      if (error instanceof Unauthorized) return askForToken(error.message);
    }
    showState("offline");
    page.live.classList.add("stale");
    say(page.level, fixed(null));
    blankInstall();
    warn(page.offline, "No contact with the node. What is shown is out of date. Trying again…");
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

function act(work) {
  return async () => {
    warn(page.refusal, null);
    await work().catch((error) => warn(page.refusal, error.message));
  };
}

page.align.onclick = act(() => call("POST", "align"));
page.hold.onclick = act(() => call("POST", status.held ? "resume" : "hold"));
page.cancel.onclick = act(() => call("DELETE", `jobs/${status.job.id}`));
page.span.onchange = act(loadHistory);
page["report-span"].onchange = page.retake.onclick = act(takeReport);
addEventListener("hashchange", showView);
page.login.onsubmit = (submission) => {
  submission.preventDefault();
  setToken(page.token.value.trim());
  page.login.reset();
  page.login.hidden = true;
  follow();
};
follow();
