// The dialog that changes a variable.

/**
 * A write goes through these steps. Only "confirm" leads to "sending", so one confirmation sends
 * one request. It bears the revision of the definition that the dialog was opened with.
 * @import { WriteResult } from "./api.js"
 * @import { Definition, Scalar } from "./types.js"
 * @typedef {{name: "enter", error?: string, choices?: number[]}} Enter
 * @typedef {{name: "confirm" | "sending", value: Scalar, isRounded: boolean}} Confirm
 * @typedef {Enter | Confirm | {name: "result", result: WriteResult}} Step
 * @typedef {{variable: Definition, typed: string, step: Step}} Write
 */
import { Refusal, causeOf, explain, preview, token, write } from "./api.js";
import { fill, find, html } from "./dom.js";
import { checkNumber, entryField, parseEntry } from "./entry.js";
import { exact, sentence } from "./format.js";
import { button, form } from "./parts.js";
import { attemptAt, forgetAttempt, readNow } from "./reader.js";
import { ageOf, isRecent, isQuicklyPolled, reasonWords, valueText } from "./reading.js";
import { gatewayTime, isLive, onForget, state } from "./state.js";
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

// Whoever has confirmed a write is told how it has ended, whatever becomes of their token.
onForget(() => {
  if (dialog.open && ["sending", "result"].includes(current?.step.name ?? "")) return;
  current = null;
  dialog.close();
  fill(dialog);
});

/** @param {Definition} variable */
const targetOf = (variable) => ({ name: variable.name, meaning: variable });

/** @param {Definition} variable */
function readAfresh(variable) {
  if (!variable.read_has_effect) readNow(targetOf(variable));
}

/** Opens the dialog, after asking for a token that may write. @param {Definition} variable */
export function beginWrite(variable) {
  if (!token) return askForToken(() => beginWrite(variable));
  // A browser lets the user close any dialog. The write that is under way keeps this one.
  if (current?.step.name === "sending") return dialog.showModal();
  current = { variable, typed: "", step: { name: "enter" } };
  fill(dialog);
  readAfresh(variable);
  if (token.write) return goTo(current, current.step);
  const error = `the token ${token.name} may only read; sign out, and sign in with one that may write`;
  goTo(current, { name: "result", result: { outcome: "not_done", error } });
}

/** @param {Write} change @param {Step} step */
function goTo(change, step) {
  change.step = step;
  if (!dialog.open) dialog.showModal();
  drawWrite();
  /** @type {HTMLElement | null} */ (dialog.querySelector("[data-first]"))?.focus();
}

/**
 * Asks the gateway what the node would hold, which is then what is shown and written.
 * @param {Write} change @param {ReturnType<typeof parseEntry>} entry
 */
async function review(change, entry) {
  if ("error" in entry) return goTo(change, { name: "enter", ...entry });
  const { name, revision } = change.variable;
  const asking = (change.step = /** @type {Step} */ ({ name: "enter" }));
  /** @type {Step} */
  let next;
  try {
    const value = await preview({ name, revision, value: entry.value });
    const isRounded = typeof value === "number" && value !== entry.value;
    next = { name: "confirm", value, isRounded };
  } catch (error) {
    const canBeMended = !(error instanceof Refusal) || error.json.code === "bad_value";
    next = canBeMended
      ? { name: "enter", error: sentence(explain(error)) }
      : { name: "result", result: { outcome: "not_done", error: explain(error) } };
  }
  if (current !== change || change.step !== asking || !dialog.open) return;
  if (!isQuicklyPolled(change.variable)) readAfresh(change.variable);
  goTo(change, next);
}

/** @param {Write} change */
async function send(change) {
  if (change.step.name !== "confirm") return;
  const { value } = change.step;
  const { name, revision } = change.variable;
  goTo(change, { ...change.step, name: "sending" });
  const result = await write({ name, value, revision }, gatewayTime());
  if (result.outcome !== "not_done") forgetAttempt(targetOf(change.variable));
  if (state.summary) readAfresh(change.variable);
  goTo(change, { name: "result", result });
}

/** The value as it is now, with every digit, or why that is not known. @param {Definition} variable */
function presentValue(variable) {
  const { isBusy, reading: asked } = attemptAt(targetOf(variable));
  const polled = isQuicklyPolled(variable) ? state.readings.get(variable.name) : undefined;
  const isPollNewer = polled && (!asked?.time || (polled.time ?? "") > asked.time);
  const reading = isPollNewer ? polled : asked;
  if (!isLive() || !state.summary) return "not known";
  if (isBusy) return "reading…";
  if (!reading) return "not known";
  // A quick poll that has gone bad since says more than the read does.
  const bad = [reading, polled].find((it) => it?.quality === "bad");
  if (bad) return `not known (${reasonWords(bad.reason)})`;
  const text = valueText(reading.value, reading.unit, exact);
  const isConfirmed = reading.value === polled?.value || isRecent(reading);
  return isConfirmed ? text : `${text} (read ${ageOf(reading)})`;
}

/** @param {string} label @param {string} text */
const figure = (label, text) => html("div", "", html("dt", "", label), html("dd", "", text));

const close = () => dialog.close();

/** @param {Write} change @param {Enter} step @param {Element} now */
function enterStep(change, { error, choices = [] }, now) {
  const { variable } = change;
  const meanings = choices.map((number) => {
    const choose = () => review(change, checkNumber(variable, String(number)));
    return button(valueText(number, variable.unit, exact), choose);
  });
  const submit = (/** @type {Record<string, string>} */ fields) => {
    change.typed = fields.value;
    review(change, parseEntry(variable, fields.value));
  };
  return form(
    { class: "stack", "data-key": "enter" },
    submit,
    html("dl", "change", now),
    entryField(variable, change.typed),
    html("p", { class: "bad", role: "alert" }, error),
    meanings.length > 0 && html("div", { class: "fields", "data-key": "meanings" }, ...meanings),
    html("div", "buttons", button("Cancel", close), html("button", "primary", "Continue")),
  );
}

/** @param {Write} change @param {Confirm} step @param {Element} now */
function confirmStep(change, { name, value, isRounded }, now) {
  const isSending = name === "sending";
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
  const next = figure("New", valueText(value, change.variable.unit, exact));
  return html(
    "div",
    { class: "stack", "data-key": name, role: "group", "aria-labelledby": "write-values" },
    html("dl", { class: "change", id: "write-values" }, now, next),
    isRounded && html("p", "warn", `The node cannot hold ${change.typed}. This is the nearest.`),
    html("p", { role: "status" }, isSending ? "Writing…" : question),
    html("div", "buttons", back, confirm),
  );
}

/** @param {WriteResult} result @param {Element} now */
function resultStep(result, now) {
  const { tone, title, advice } = OUTCOMES[result.outcome];
  const cause = causeOf(result);
  const words = [
    html("strong", "", title),
    cause && html("p", "", sentence(cause)),
    html("p", "", advice),
  ];
  return html(
    "div",
    { class: "stack", "data-key": "result" },
    html("div", { class: `notice ${tone}`, role: "alert" }, ...words),
    html("dl", "change", now),
    html("div", "buttons", button("Close", close, { class: "primary", "data-first": true })),
  );
}

/** @param {Write} change */
function stepContent(change) {
  const { variable, step } = change;
  const now = figure("Now", presentValue(variable));
  if (step.name === "enter") return enterStep(change, step, now);
  return step.name === "result" ? resultStep(step.result, now) : confirmStep(change, step, now);
}

/** Keeps the open dialog's present value up to date. */
export function drawWrite() {
  if (!current || !dialog.open) return;
  const { name, description } = current.variable;
  const title = html("h2", { id: "write-title" }, `Change ${name}`);
  const about = html("div", "", title, description && html("p", "quiet", description));
  fill(dialog, html("div", "stack", about, stepContent(current)));
}
