// The daemon's API. The token stays in this tab, and travels only in a header.

const SILENCE_MS = 6000;

export class Unauthorized extends Error {}

export function setToken(token) {
  // A header cannot carry other characters, and no node has them in its token.
  sessionStorage.setItem("token", /^[!-~]+$/.test(token) ? token : "?");
}

export function hasToken() {
  return sessionStorage.getItem("token") !== null;
}

async function request(method, path, signal) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem("token")}` } : {};
  const response = await fetch(`v1/${path}`, { method, headers, signal, cache: "no-store" });
  if (response.status === 401) throw new Unauthorized("The node refused that token.");
  if (!response.ok) throw new Error((await response.json()).detail);
  return response;
}

export async function call(method, path) {
  return (await request(method, path, AbortSignal.timeout(3 * SILENCE_MS))).json();
}

// Yields [name, data] until the stream ends or falls silent. EventSource cannot send a token.
export async function* stream() {
  const abort = new AbortController();
  let silence = setTimeout(() => abort.abort(), SILENCE_MS);
  try {
    const response = await request("GET", "events", abort.signal);
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let text = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      clearTimeout(silence);
      silence = setTimeout(() => abort.abort(), SILENCE_MS);
      const messages = (text + chunk.value).split("\n\n");
      text = messages.pop();
      for (const message of messages) {
        const [, name, data] = message.match(/^event: (\w+)\ndata: (.*)$/s);
        yield [name, JSON.parse(data)];
      }
    }
  } finally {
    clearTimeout(silence);
    abort.abort();
  }
}
