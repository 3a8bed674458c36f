// The dialog that changes a variable.

/**
 * A write goes through these steps. Only "confirm" leads back, and only it leads to "sending", so
 * one confirmation sends one request.
 * @import { Scalar, Variable } from "./types.js"
 * @typedef {{name: "enter", error?: string}
 *   | {name: "confirm" | "sending", value: Scalar}
 *   | {name: "result", result: import("./api.js").WriteResult}} Step
 * @typedef {{variable: Variable, typed: string, step: Step}} Write
 */
import { token, write } from "./api.js";
import { fill, find, html } from "./dom.js";
import { entryField, parseEntry } from "./entry.js";
import { exact, sentence } from "./format.js";
import { button, form } from "./parts.js";
import { attemptAt, forget } from "./reader.js";
import { ageOf, reasonOf, valueText } from "./reading.js";
import { gatewayTime, isLive, refresh, state } from "./state.js";
import { askForToken } from "./token.js";

const OUTCOMES = {
  done: { tone: "good", title: "Done.", advice: "The node has taken the value." },
  not_done: { tone: "bad", title: "Not done.", advice: "Nothing was changed." },
  unknown: {
    tone: "warn",
    title: "Unknown.",
    advice: "The node may have taken the value. Check it before you write again.",
  },
};

const dialog = /** @type {HTMLDialogElement} */ (find("#write"));
/** @type {Write | null} */
let current = null;

dialog.addEventListener("cancel", (event) => {
  if (current?.step.name === "sending") event.preventDefault();
});

/** Opens the dialog, after asking for a token that may write. @param {Variable} variable */
export function beginWrite(variable) {
  if (!token) return askForToken(() => beginWrite(variable));
  // A browser lets the user close any dialog. The write that is under way keeps this one.
  if (current?.step.name === "sending") return dialog.showModal();
  const typed = variable.type === "boolean" && !variable.value ? "on" : "";
  const refusal = `the token ${token.name} may only read; sign out, and sign in with one that may write`;
  current = { variable, typed, step: { name: "enter" } };
  fill(dialog);
  goTo(
    current,
    token.write
      ? current.step
      : { name: "result", result: { outcome: "not_done", error: refusal } },
  );
}

/** @param {Write} change @param {Step} step */
function goTo(change, step) {
  change.step = step;
  if (!dialog.open) dialog.showModal();
  drawWrite();
  /** @type {HTMLElement | null} */ (dialog.querySelector("[data-first]"))?.focus();
}

/** @param {Write} change @param {string} typed */
function review(change, typed) {
  const entry = parseEntry(change.variable, typed);
  change.typed = typed;
  goTo(change, "error" in entry ? { name: "enter", ...entry } : { name: "confirm", ...entry });
}

/** @param {Write} change */
async function send(change) {
  if (change.step.name !== "confirm") return;
  const { value } = change.step;
  const { name } = change.variable;
  goTo(change, { name: "sending", value });
  const result = await write(name, value, gatewayTime());
  if (result.outcome !== "not_done") forget({ name });
  goTo(change, { name: "result", result });
  refresh();
}

/**
 * The value as it is now, with every digit, or why that is not known.
 * @param {Variable} variable
 */
function presentValue({ name, polled }) {
  const reading = polled
    ? state.plant?.variables.find((variable) => variable.name === name)
    : attemptAt({ name }).reading;
  if (!isLive() || !reading) return "not known";
  if (reading.quality === "bad") return `not known (${reasonOf(reading)})`;
  const text = valueText(reading.value, reading.unit, exact);
  return polled ? text : `${text} (read ${ageOf(reading)})`;
}

/** @param {string} label @param {string} text */
const figure = (label, text) => html("div", "", html("dt", "", label), html("dd", "", text));

/** @param {Write} change */
function stepContent(change) {
  const { variable, step } = change;
  const now = figure("Now", presentValue(variable));
  const close = () => dialog.close();
  const frame = { class: "stack", "data-key": step.name };
  if (step.name === "enter") {
    return form(
      frame,
      (fields) => review(change, fields.value),
      html("dl", "change", now),
      entryField(variable, change.typed),
      html("p", { class: "bad", role: "alert" }, step.error),
      html("div", "buttons", button("Cancel", close), html("button", "primary", "Continue")),
    );
  }
  if (step.name === "result") {
    const { outcome, error } = step.result;
    const { tone, title, advice } = OUTCOMES[outcome];
    const words = [
      html("strong", "", title),
      error && html("p", "", sentence(error)),
      html("p", "", advice),
    ];
    const buttons = html(
      "div",
      "buttons",
      button("Close", close, { class: "primary", "data-first": true }),
    );
    return html(
      "div",
      frame,
      html("div", { class: `notice ${tone}`, role: "alert" }, ...words),
      html("dl", "change", now),
      buttons,
    );
  }
  const isSending = step.name === "sending";
  // The focus starts on Back, so that an Enter too many writes nothing.
  const back = button("Back", () => goTo(change, { name: "enter" }), {
    unavailable: isSending,
    "data-first": true,
  });
  const confirm = button("Write", () => send(change), {
    class: "primary",
    unavailable: isSending || !isLive(),
  });
  const question = isLive()
    ? "Write this to the plant?"
    : "The gateway does not answer, so nothing can be written.";
  return html(
    "div",
    { ...frame, role: "group", "aria-labelledby": "write-values" },
    html(
      "dl",
      { class: "change", id: "write-values" },
      now,
      figure("New", valueText(step.value, variable.unit, exact)),
    ),
    html("p", { role: "status" }, isSending ? "Writing…" : question),
    html("div", "buttons", back, confirm),
  );
}

/** Keeps the open dialog's present value up to date. */
export function drawWrite() {
  if (!current || !dialog.open) return;
  const { name, description } = current.variable;
  const title = html("h2", { id: "write-title" }, `Change ${name}`);
  fill(
    dialog,
    html(
      "div",
      "stack",
      html("div", "", title, description && html("p", "quiet", description)),
      stepContent(current),
    ),
  );
}
