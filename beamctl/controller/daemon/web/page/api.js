// The daemon's API. The token stays in this tab, and travels only in a header.
// Every failure leaves here as a NodeError, in an operator's words and never in the browser's.

// The stream carries a status four times a second, so a node that is silent for this long has gone.
const SILENCE_MS = 6000;
// This outlasts the node's own wait for its hardware, so that the node's explanation arrives first.
const ANSWER_MS = 18000;

// `code` is the HTTP status of a refusal, and null if the node gave no answer.
export class NodeError extends Error {
  constructor(message, code = null) {
    super(message);
    this.code = code;
  }
}

export function setToken(token) {
  // A header cannot carry other characters, and no node has them in its token.
  sessionStorage.setItem("token", /^[!-~]+$/.test(token) ? token : "?");
}

export function forgetToken() {
  sessionStorage.removeItem("token");
}

export function hasToken() {
  return sessionStorage.getItem("token") !== null;
}

function noAnswer() {
  throw new NodeError("The node did not answer.");
}

async function request(method, path, signal, body) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem("token")}` } : {};
  if (body) headers["Content-Type"] = "application/json";
  const options = { method, headers, signal, body: body && JSON.stringify(body), cache: "no-store" };
  const response = await fetch(`v1/${path}`, options).catch(noAnswer);
  if (response.ok) return response;
  // A proxy, or a server with no connection to spare, answers with a page of its own.
  const detail = (await response.json().catch(() => null))?.detail;
  if (typeof detail === "string") throw new NodeError(detail, response.status);
  throw new NodeError(`The node, or a proxy in front of it, could not answer (HTTP ${response.status}).`);
}

export async function call(method, path, body) {
  return (await request(method, path, AbortSignal.timeout(ANSWER_MS), body)).json().catch(noAnswer);
}

// Yields [name, data] until the stream ends or falls silent. EventSource cannot send a token.
export async function* stream() {
  const abort = new AbortController();
  const withinSilence = (promise) => {
    const silence = setTimeout(() => abort.abort(), SILENCE_MS);
    return promise.finally(() => clearTimeout(silence));
  };
  try {
    const response = await withinSilence(request("GET", "events", abort.signal));
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let text = ""; ; ) {
      const chunk = await withinSilence(reader.read()).catch(noAnswer);
      if (chunk.done) return;
      const messages = (text + chunk.value).split("\n\n");
      text = messages.pop();
      for (const message of messages) {
        const [, name, data] = message.match(/^event: (\w+)\ndata: (.*)$/s);
        yield [name, JSON.parse(data)];
      }
    }
  } finally {
    abort.abort();
  }
}

// A fault in the page itself belongs in the browser's console, where it is not mistaken for the node's.
export function explain(error) {
  if (error instanceof NodeError) return error.message;
  reportError(error);
  return "This page has met a fault of its own. Reload it.";
}
