// Keeps the page in step with the daemon: one stream of statuses, handed to each part of the page.

import { NodeError, call, explain, stream } from "./api.js";
import { disableControls, offerControls, showControls } from "./controls.js";
import { page, say, warn } from "./dom.js";
import { addEvents, expireHistory, showHistory } from "./history.js";
import { blankInstall, offerInstall, showInstall } from "./install.js";
import { showJob } from "./job.js";
import { blankLink, showLink } from "./link.js";
import { showNotices, showState } from "./notices.js";
import { expireReport, showReport } from "./report.js";
import { askForToken, showRole } from "./session.js";
import { duration, when } from "./words.js";

const RETRY_MS = 1500;
const VIEWS = ["link", "install", "report"];

// The last status, which stays on show while the node does not answer.
let status = null;

function view() {
  return VIEWS.find((name) => location.hash === `#${name}`) ?? VIEWS[0];
}

function showView() {
  for (const name of VIEWS) {
    page[`${name}-view`].hidden = name !== view();
    page[`${name}-tab`].setAttribute("aria-current", name === view() ? "page" : "false");
  }
  expireReport();
}

function showStatus() {
  page.live.hidden = false;
  page.live.classList.remove("stale");
  warn(page.offline, null);
  const calibration = status.calibrated ? ", calibrated" : status.beam_index === null ? ", not calibrated" : "";
  say(page.about, `beamctl ${status.version}, running for ${duration(status.uptime_s)}${calibration}`);
  showNotices(status);
  showLink(status);
  showControls(status);
  showJob(status);
  showInstall(status);
  if (view() === "link") showHistory(status);
  if (view() === "report") showReport();
}

// Nothing on show may pass for the present state of a node that has gone.
function showAbsence(state) {
  showState(status?.name ?? "beamctl", state);
  page.live.classList.add("stale");
  page.notices.replaceChildren();
  blankLink();
  blankInstall();
  disableControls();
  expireHistory();
}

function showOffline(error) {
  const isSilence = !error || (error instanceof NodeError && error.code === null);
  const cause = isSilence ? "No contact with the node." : explain(error);
  showAbsence("offline");
  warn(page.offline, `${cause} ${status ? `What is shown is from ${when(status.time_s)}. ` : ""}Trying again…`);
}

// Returns when the stream ends. The role and the board are asked for each time, as a restart may change them.
async function follow() {
  const capabilities = await call("GET", "capabilities");
  for (const offer of [showRole, offerControls, offerInstall]) offer(capabilities);
  for await (const [name, data] of stream()) {
    if (name === "event") addEvents([data]);
    if (name === "status") {
      status = data;
      showStatus();
    }
  }
}

async function keepInTouch() {
  for (;;) {
    const error = await follow().catch((thrown) => thrown);
    if (error?.code === 401 || error?.code === 403) {
      page.live.hidden = page.offline.hidden = true;
      showAbsence("locked");
      await askForToken(error);
    } else {
      showOffline(error);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

addEventListener("hashchange", showView);
showView();
keepInTouch();
