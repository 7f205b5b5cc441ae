// The operator's controls. Hold, Resume and Align act at once. The rest first say what they do to the link.

import { call, explain } from "./api.js";
import { page, say, warn } from "./dom.js";
import { followJob } from "./job.js";

const ORDERS = ["steer", "off", "sweep", "calibrate"];

let status = null;
let sending = false;
// A refusal is true of the situation in which it was given, and is taken down when that changes.
let refusedIn = null;

function situation() {
  return JSON.stringify([status?.state, status?.held, status?.off, status?.job?.id]);
}

function clearRefusal() {
  refusedIn = null;
  warn(page.refusal, null);
  warn(page["order-refusal"], null);
}

function closeOrder() {
  page.order.close();
}

async function send(method, path, body) {
  if (sending) return;
  clearRefusal();
  sending = true;
  page.live.ariaBusy = page.order.ariaBusy = true;
  try {
    const answer = await call(method, path, body);
    if (method === "POST" && answer.id) followJob(answer);
    closeOrder();
  } catch (error) {
    const doubt = error.code === null ? " The order may not have reached it: check the state, and try again." : "";
    warn(page.order.open ? page["order-refusal"] : page.refusal, explain(error) + doubt);
    refusedIn = situation();
  } finally {
    sending = false;
    page.live.ariaBusy = page.order.ariaBusy = false;
  }
}

// The request that a form's fields make. One that is empty or does not apply is left to the node's default.
function bodyOf(fields) {
  const given = [...fields].filter((field) => field.name && field.value !== "" && !field.closest("[hidden]"));
  const valueOf = (field) =>
    field.type === "checkbox" ? field.checked : field.type === "text" ? field.value : Number(field.value);
  return Object.fromEntries(given.map((field) => [field.name, valueOf(field)]));
}

// The polarization as `steer` takes it: a slant from V, and the phase by which H leads.
function slantAndPhase({ tilt_deg, ellipticity_deg }) {
  const [tilt, ellipticity] = [tilt_deg, ellipticity_deg].map((angle) => (angle * Math.PI) / 90);
  const slant = Math.acos(Math.cos(ellipticity) * Math.cos(tilt)) / 2;
  const phase = Math.atan2(Math.sin(ellipticity), Math.cos(ellipticity) * Math.sin(tilt));
  return [slant, phase].map((angle) => Math.round((angle * 180) / Math.PI)).join(":");
}

function warnIfUntimed() {
  const duration = page["order-duration"];
  page["order-untimed"].hidden = duration.value !== "" || Boolean(duration.closest("[hidden]"));
  page["hold-untimed"].hidden = page["hold-duration"].value !== "" || Boolean(status?.held);
}

function openOrder(name) {
  const form = page["order-form"];
  clearRefusal();
  form.reset();
  form.dataset.order = name;
  for (const part of form.querySelectorAll("[data-for]")) part.hidden = !part.dataset.for.split(" ").includes(name);
  // Steering starts from the present beam, so that a small correction is a small edit.
  form.azimuth_deg.value = (status.beam?.azimuth_deg ?? 0).toFixed(1);
  form.elevation_deg.value = (status.beam?.elevation_deg ?? 0).toFixed(1);
  form.polarization.value = status.polarization ? slantAndPhase(status.polarization) : "";
  for (const id of ["order-title", "order-send"]) say(page[id], page[name].dataset.title);
  warnIfUntimed();
  page.order.showModal();
}

export function offerControls(capabilities) {
  const isReader = capabilities.role === "reader";
  page.controls.hidden = page.cancel.hidden = isReader;
  page["read-only"].hidden = !isReader;
  page.calibrate.hidden = capabilities.fixed_beams;
  page.steer.hidden = !capabilities.directions;
  page["steer-nearest"].hidden = !capabilities.fixed_beams;
  page["steer-polarization"].hidden = capabilities.polarizations < 2;
}

export function showControls(latest) {
  status = latest;
  if (refusedIn !== null && refusedIn !== situation()) clearRefusal();
  page.controls.disabled = page.cancel.disabled = false;
  page.resume.hidden = !status.held;
  page.resume.disabled = Boolean(status.job);
  // Off stays live during a job, which it cancels: the array must always be easy to silence.
  for (const name of ["hold", "steer", "align", "sweep", "calibrate"]) page[name].disabled = Boolean(status.job) || status.off;
  warnIfUntimed();
}

export function disableControls() {
  page.controls.disabled = page.cancel.disabled = true;
  closeOrder();
  clearRefusal();
}

page["order-duration"].append(...[...page["hold-duration"].options].map((option) => option.cloneNode(true)));
page["hold-duration"].onchange = page["order-duration"].onchange = warnIfUntimed;
page.hold.onclick = () => send("POST", "hold", bodyOf([page["hold-duration"]]));
page.resume.onclick = () => send("POST", "resume");
page.align.onclick = () => send("POST", "align");
page.cancel.onclick = () => send("DELETE", `jobs/${page.job.dataset.id}`);
for (const name of ORDERS) page[name].onclick = () => openOrder(name);
page["order-back"].onclick = closeOrder;
page.order.onclose = () => warn(page["order-refusal"], null);
page["order-form"].oninput = clearRefusal;
page["order-form"].onsubmit = (submission) => {
  submission.preventDefault();
  send("POST", submission.target.dataset.order, bodyOf(submission.target.elements));
};
