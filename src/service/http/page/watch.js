// Keeps `state` up to date, from the gateway's stream of news.

/** @import { News } from "./types.js" */
import { Refusal, parseJson, send, token, tokenLoss } from "./api.js";
import { moment, sentence } from "./format.js";
import { forgetPlant, redraw, state } from "./state.js";
import { askForToken } from "./token.js";

/** News comes every second. */
const PATIENCE_MS = 4000;
const RETRY_MS = 1000;

/** What the stream that is open has asked for, and with which token. */
let wanted = "";
let closing = new AbortController();

/**
 * Has the gateway tell of these variables. A hidden tab asks for nothing: a browser has only a few
 * connections for all its tabs.
 * @param {string} query
 */
export function watch(query) {
  const next = document.hidden ? "" : JSON.stringify([query, token?.text]);
  if (next === wanted) return;
  wanted = next;
  closing.abort();
  closing = new AbortController();
  if (next) keepFollowing(query, closing.signal);
}

/** What a phone shows as it wakes is as old as its sleep. Its steady clock may have slept too. */
let hiddenAt = 0;
document.addEventListener("visibilitychange", () => {
  if (document.hidden) hiddenAt = Date.now();
  else if (Date.now() - hiddenAt > PATIENCE_MS) state.trouble ??= "Asking the gateway again…";
  redraw();
});

/** @param {string} query @param {AbortSignal} closed */
async function keepFollowing(query, closed) {
  while (!closed.aborted) {
    try {
      await follow(query, closed);
    } catch (error) {
      if (closed.aborted) return;
      fail(error);
      redraw();
      await new Promise((resume) => setTimeout(resume, RETRY_MS));
    }
  }
}

/** It returns if the gateway ends the stream. @param {string} query @param {AbortSignal} closed */
async function follow(query, closed) {
  const connection = new AbortController();
  const cut = () => connection.abort();
  let silence = setTimeout(cut, PATIENCE_MS);
  closed.addEventListener("abort", cut, { signal: connection.signal });
  try {
    const response = await send(`api/v1/watch?${query}`, { signal: connection.signal });
    const pieces = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    let [rest, hasSpoken] = ["", false];
    for (let piece; (piece = await pieces?.read()) && !piece.done && !closed.aborted; ) {
      const lines = (rest + piece.value).split("\n");
      rest = lines.pop() ?? "";
      for (const line of lines.filter((line) => line.startsWith("data:"))) {
        take(parseJson(line.slice("data:".length)), query);
        hasSpoken = true;
      }
      clearTimeout(silence);
      silence = setTimeout(cut, PATIENCE_MS);
      redraw();
    }
    if (!hasSpoken) throw new Error("the answer is no stream of news");
  } finally {
    clearTimeout(silence);
    cut();
  }
}

/** @param {News} news @param {string} query */
function take({ time, readings, ...changed }, query) {
  if (changed.definitions) state.readings = new Map();
  if (changed.definitions || changed.summary) state.edition += 1;
  for (const reading of readings) state.readings.set(reading.name, reading);
  const clocks = { heard: Date.parse(time), heardSteady: performance.now() };
  Object.assign(state, changed, clocks, { query, trouble: null, isLocked: false });
}

/** @param {unknown} error */
function fail(error) {
  if (!(error instanceof Refusal && error.json.code)) {
    state.trouble = `The gateway has not answered since ${moment(state.heard)}. Still trying.`;
    return;
  }
  const { code } = error.json;
  // Without that token, this address may still be let in.
  if (code === "wrong_token") return forgetPlant();
  const wasLocked = state.isLocked;
  // A token also gets in under a host name that the gateway does not know as its own.
  state.isLocked = code === "token_needed" || code === "foreign_host";
  if (state.isLocked && !wasLocked) forgetPlant();
  if (code === "token_needed") {
    state.trouble = `${tokenLoss ?? ""} Sign in with a token to see this gateway's plant.`.trim();
    if (!wasLocked) askForToken();
  } else {
    state.trouble = sentence(error.message);
  }
}
