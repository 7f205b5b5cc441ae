// The job card: a job's progress while it runs, and then its result or why it failed.

import { call, explain } from "./api.js";
import { drawSweep } from "./charts.js";
import { fill, listFigures, make, page, say, warn } from "./dom.js";
import { summaryOf } from "./results.js";
import { capital, count, duration, when } from "./words.js";

const ENDINGS = { done: "is done", failed: "failed", cancelled: "was cancelled", lost: "was lost" };
// The pace of the first readings says little about that of the rest.
const PACED_AFTER_S = 2;
// The exit status of a job that found no peer.
const NO_LINK = 4;

let job = null;
let status = null;
let pacedFrom = null;
let asking = false;
// Whether the node has been seen in the trouble that failed the job. The failure goes once that has passed.
// One that came of bad input, or of a result in doubt, stays until it is dismissed.
let troubled = false;

export function followJob(started) {
  if (started.id === job?.id) return;
  [job, pacedFrom, troubled] = [started, null, false];
  showProgress();
  // The card is below the controls, and so off a phone's screen.
  page.job.scrollIntoView({ block: "nearest" });
}

function timeLeft() {
  pacedFrom ??= { time_s: status.time_s, readings: job.readings };
  const elapsed = status.time_s - pacedFrom.time_s, taken = job.readings - pacedFrom.readings;
  if (elapsed < PACED_AFTER_S || taken <= 0) return "";
  return `, about ${duration(Math.ceil(((job.total_readings - job.readings) * elapsed) / taken))} left`;
}

function progressInWords() {
  const { readings, total_readings: total } = job;
  if (!readings) return "Getting ready.";
  if (total === null) return `${count(readings, "reading")} so far. It stops when it is sure.`;
  if (readings > total) return `${count(readings, "reading")} so far. The meter's lag needs more than the ${total} planned.`;
  if (readings === total) return `All ${count(total, "reading")} are taken. Working out the result.`;
  return `${readings} of ${count(total, "reading")}${timeLeft()}.`;
}

function showCard(title) {
  const running = job.state === "running";
  Object.assign(page.job.dataset, { id: job.id, ending: job.state });
  page.job.hidden = false;
  page["job-running"].hidden = !running;
  page["job-ended"].hidden = page.dismiss.hidden = running;
  say(page["job-title"], `${capital(job.name)} ${title}`);
}

function showProgress() {
  showCard("is running");
  say(page["job-readings"], progressInWords());
  const measurable = job.total_readings !== null && job.readings <= job.total_readings;
  if (measurable) page["job-progress"].value = job.readings / job.total_readings;
  else page["job-progress"].removeAttribute("value");
}

function showEnding() {
  const { figures = [], notes = [], beams = [] } = job.result ? summaryOf(job.name, job.result) : {};
  const unsaved = job.state === "done" && !job.saved ? ["The disk did not take it, so a restart may lose it."] : [];
  showCard(ENDINGS[job.state]);
  say(page["job-time"], when(status.time_s));
  warn(page["job-error"], job.state === "cancelled" ? null : job.error);
  listFigures(page["job-figures"], figures);
  fill(page["job-notes"], [...notes, ...unsaved].map((note) => make("li", note)));
  page["sweep-figure"].hidden = !beams.length;
  job.beams = beams;
}

async function askHowItEnded() {
  const asked = job;
  asking = true;
  const answer = await call("GET", `jobs/${asked.id}`).catch((error) => {
    // After any other failure the next status asks again.
    if (error.code !== 404) return void explain(error);
    return { ...asked, state: "lost", error: "The node restarted before it gave a result. Start it again." };
  });
  asking = false;
  if (job !== asked || !answer || answer.state === "running") return;
  job = answer;
  showEnding();
}

function dismiss() {
  job = null;
  page.job.hidden = true;
}

export function showJob(latest) {
  status = latest;
  if (status.job && status.job.id !== job?.id) [job, pacedFrom, troubled] = [status.job, null, false];
  if (job?.state === "running" && status.job) {
    job = status.job;
    showProgress();
  } else if (job?.state === "running") {
    if (!asking) askHowItEnded();
  } else if (job?.state === "failed") {
    const lackedLink = job.exit_status === NO_LINK && status.condition === "down";
    troubled ||= lackedLink || status.off || status.state === "fault";
    if (troubled && ["up", "held"].includes(status.condition)) dismiss();
  } else if (job?.beams.length) {
    drawSweep(page["sweep-chart"], job.beams);
  }
}

page.dismiss.onclick = dismiss;
