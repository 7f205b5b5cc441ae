// Signing in and out, and showing which role the token has.

import { forgetToken, hasToken, setToken } from "./api.js";
import { page, say } from "./dom.js";

export function showRole(capabilities) {
  page.session.hidden = !capabilities.needs_token;
  say(page.role, capabilities.role === "reader" ? "Read only" : "Operator");
}

// Resolves once a token has been typed. `refusal` is the node's answer to the last one, if there was one.
export function askForToken(refusal) {
  const reason = refusal.code === 401 ? "The node refused that token." : refusal.message;
  say(page["login-error"], hasToken() ? reason : "");
  forgetToken();
  page.session.hidden = true;
  page.login.hidden = false;
  page.token.focus();
  return new Promise((resolve) => {
    page.login.onsubmit = (submission) => {
      submission.preventDefault();
      setToken(page.token.value.trim());
      page.login.reset();
      page.login.hidden = true;
      resolve();
    };
  });
}

page.token.oninput = () => say(page["login-error"], "");
page["sign-out"].onclick = () => {
  forgetToken();
  // Loading the page again also closes the stream, and drops all that the token was used to read.
  location.reload();
};
