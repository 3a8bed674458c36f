// Reads from a node when the user asks, and remembers what came.

/**
 * @import { Reading } from "./types.js"
 * @typedef {{name: string, route?: string, type?: string}} Target
 * @typedef {{isBusy?: boolean, isWarned?: boolean, reading?: Reading, error?: string}} Attempt
 */
import { explain, read } from "./api.js";
import { html } from "./dom.js";
import { sentence } from "./format.js";
import { button } from "./parts.js";
import { readingBlock } from "./reading.js";
import { isLive, redraw } from "./state.js";

/** Beyond so many, the oldest is forgotten. */
const MOST_ATTEMPTS = 1000;

/** @type {Map<string, Attempt>} */
const attempts = new Map();

/** @param {Target} target */
const keyOf = ({ name, route, type }) => JSON.stringify([name, route, type]);

/** @param {Target} target @returns {Attempt} */
export const attemptAt = (target) => attempts.get(keyOf(target)) ?? {};

/** @param {Target} target @param {Attempt} attempt */
function remember(target, attempt) {
  attempts.delete(keyOf(target));
  attempts.set(keyOf(target), attempt);
  if (attempts.size > MOST_ATTEMPTS) attempts.delete([...attempts.keys()][0]);
  redraw();
}

/** Drops a reading that a write may have overtaken. @param {Target} target */
export const forget = (target) => attempts.delete(keyOf(target));

/** Reads once, and gives the reading unless the request has failed. @param {Target} target */
export async function readNow(target) {
  remember(target, { isBusy: true, reading: attemptAt(target).reading });
  try {
    remember(target, { reading: await read(target) });
  } catch (error) {
    remember(target, { error: explain(error) });
  }
  return attemptAt(target).reading;
}

/**
 * If the read itself changes something in the node, the first press only warns.
 * @param {Target} target @param {boolean} hasEffect
 */
export function readButton(target, hasEffect) {
  const attempt = attemptAt(target);
  const text = attempt.isWarned ? "Read anyway" : "Read";
  const mustWarn = hasEffect && !attempt.isWarned;
  const action = () =>
    mustWarn ? remember(target, { ...attempt, isWarned: true }) : readNow(target);
  return button(text, action, {
    unavailable: attempt.isBusy || !isLive(),
    "aria-label": `${text} ${target.name}`,
  });
}

/**
 * What the latest press has led to. Null before the first.
 * @param {Target} target @param {string | null} type
 */
export function attemptBlock(target, type) {
  const { isBusy, isWarned, reading, error } = attemptAt(target);
  const remark = (/** @type {string} */ tone, /** @type {string} */ text) => {
    return html("div", "reading", html("div", `note ${tone}`, text));
  };
  if (isWarned)
    return remark(
      "warn",
      "Reading this changes the node: it may take away data that a controller needs.",
    );
  if (error) return remark("bad", sentence(error));
  if (reading) return readingBlock(reading, type, false);
  return isBusy ? remark("quiet", "reading…") : null;
}
