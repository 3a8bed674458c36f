// Reads from a node when the user asks, and remembers what came.

/**
 * @import { Reading } from "./types.js"
 * @typedef {{name: string, route?: string, type?: string, meaning?: object}} Target
 * @typedef {{isBusy?: boolean, reading?: Reading, error?: string, ended?: number}} Attempt
 */
import { explain, read, token } from "./api.js";
import { fill, find, html } from "./dom.js";
import { ago, sentence } from "./format.js";
import { button } from "./parts.js";
import { readingBlock } from "./reading.js";
import { gatewayTime, isLive, onForget, redraw } from "./state.js";
import { askForToken } from "./token.js";

/** Beyond so many, the oldest is forgotten. */
const MOST_ATTEMPTS = 1000;

const warning = /** @type {HTMLDialogElement} */ (find("#warning"));
/** @type {Map<string, Attempt>} */
const attempts = new Map();

onForget(() => {
  attempts.clear();
  warning.close();
  fill(warning);
});

/** @param {Target} target @returns {Attempt} */
export const attemptAt = (target) => attempts.get(JSON.stringify(target)) ?? {};

/**
 * Reads once, and gives the reading unless the request has failed. The earlier one is dropped,
 * since a write may have overtaken it.
 * @param {Target} target
 */
export async function readNow(target, mayHaveEffect = false) {
  /** @type {Attempt} */
  const attempt = { isBusy: true };
  forgetAttempt(target);
  attempts.set(JSON.stringify(target), attempt);
  if (attempts.size > MOST_ATTEMPTS) attempts.delete([...attempts.keys()][0]);
  redraw();
  try {
    attempt.reading = await read(target, mayHaveEffect);
  } catch (error) {
    attempt.error = explain(error);
  }
  Object.assign(attempt, { isBusy: false, ended: gatewayTime() });
  redraw();
  return attempt.reading;
}

/** @param {Target} target */
export const forgetAttempt = (target) => attempts.delete(JSON.stringify(target));

/** One consent reads once. @param {Target} target */
function warnAndRead(target) {
  if (!token) return askForToken(() => warnAndRead(target));
  const agree = () => {
    if (!warning.open) return;
    warning.close();
    readNow(target, true);
  };
  // The focus starts on Cancel, so that an Enter too many reads nothing.
  const cancel = button("Cancel", () => warning.close(), { autofocus: true });
  const content = html(
    "div",
    "stack",
    html("h2", { id: "warning-title" }, `Read ${target.name}?`),
    html("p", "", "Reading this changes the node: it may take away data that a controller needs."),
    html("div", "buttons", cancel, button("Read anyway", agree, { class: "primary" })),
  );
  fill(warning, content);
  warning.showModal();
}

/** @param {Target} target @param {boolean} hasEffect */
export function readButton(target, hasEffect) {
  return button("Read", () => (hasEffect ? warnAndRead(target) : readNow(target)), {
    unavailable: attemptAt(target).isBusy || !isLive(),
    "aria-label": `Read ${target.name}`,
  });
}

/**
 * What the latest press has led to. Null before the first.
 * @param {Target} target @param {string | null} type
 */
export function attemptBlock(target, type, writable = false) {
  const { isBusy, reading, error, ended = 0 } = attemptAt(target);
  if (isBusy) return html("div", "reading", html("div", "note quiet", "reading…"));
  if (!reading && !error) return null;
  const block = reading
    ? readingBlock(reading, { type, writable, poll_seconds: null })
    : html("div", "reading", html("div", "note bad", sentence(error ?? "")));
  if (reading?.quality !== "good") {
    block.append(html("div", "note quiet", `asked ${ago((gatewayTime() - ended) / 1000)}`));
  }
  return block;
}
