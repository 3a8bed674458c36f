// The dialog that asks for a token.

import { Refusal, explain, signIn, tokenLoss } from "./api.js";
import { fill, find, html } from "./dom.js";
import { sentence } from "./format.js";
import { button, field, form } from "./parts.js";
import { redraw } from "./state.js";

const dialog = /** @type {HTMLDialogElement} */ (find("#token"));
/** What a header can carry. */
const TOKEN = /^[!-~]+$/;
const UNKNOWN = "the gateway does not know this token";

// What was typed does not stay in the page.
dialog.addEventListener("close", () => dialog.open || fill(dialog));

/** @param {() => void} [next] What the token is wanted for. */
export function askForToken(next) {
  if (dialog.open) return;
  draw(next, null);
  dialog.showModal();
}

/** @param {string} text @param {(() => void) | undefined} next */
async function submit(text, next) {
  if (!TOKEN.test(text)) return draw(next, UNKNOWN);
  try {
    await signIn(text);
  } catch (error) {
    return draw(next, error instanceof Refusal && error.status === 401 ? UNKNOWN : explain(error));
  }
  const isStillWanted = dialog.open;
  dialog.close();
  redraw();
  if (isStillWanted) next?.();
}

/** @param {(() => void) | undefined} next @param {string | null} error */
function draw(next, error) {
  const input = html("input", {
    name: "token",
    type: "password",
    autocomplete: "off",
    required: true,
    autofocus: true,
  });
  const command = html("code", "", "pnet-gateway token NAME");
  const content = form(
    { class: "stack" },
    (fields) => submit(fields.token.trim(), next),
    html("h2", { id: "token-title" }, next ? "Sign in to go on" : "Sign in"),
    tokenLoss && html("p", "warn", tokenLoss),
    html(
      "p",
      "quiet",
      command,
      " makes a token. This tab keeps it until you sign out or close the tab.",
    ),
    !isSecureContext &&
      html(
        "p",
        "warn",
        "This connection is not encrypted, so others on the network can see the token.",
      ),
    field("Token", input),
    html("p", { class: "bad", role: "alert" }, error && sentence(error)),
    html(
      "div",
      "buttons",
      button("Cancel", () => dialog.close()),
      html("button", "primary", "Sign in"),
    ),
  );
  fill(dialog, content);
}
