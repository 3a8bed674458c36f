// Every request to the gateway, and the token that goes with it.

/**
 * @import { Finding, Reading, Scalar } from "./types.js"
 * @typedef {{text: string, name: string, write: boolean}} Token
 * @typedef {{outcome: "done" | "not_done" | "unknown", code?: string, error?: string}} WriteResult
 * @typedef {{name: string, value: Scalar, revision: string | null}} Command
 * @typedef {{body?: object, headers?: Record<string, string>, signal?: AbortSignal}} Options
 */

/** How long an answer may take, if it needs a node or the disk. */
const PATIENCE_MS = 65000;

/** The gateway has answered, with an error. */
export class Refusal extends Error {
  /** @param {number} status @param {{code?: string, error?: string, outcome?: string}} json */
  constructor(status, json) {
    super(json.error ?? `the answer has the HTTP status ${status}`);
    this.status = status;
    this.json = json;
  }
}

/** Where the gateway's own sentence is meant for programmers. @type {Record<string, string>} */
const CAUSES = {
  token_needed: "you are not signed in any more",
  wrong_token: "your token has been withdrawn; sign in with another",
  not_permitted: "your token does not allow this",
  redefined: "the gateway's settings for this value have changed since you opened it; start again",
  busy: "the gateway could not send it in time, since it was busy or held up; try again",
  too_slow: "the connection was too slow; try again",
  too_old: "it took too long to reach the gateway, or the gateway was held up; try again",
  time_ahead: "the gateway's clock has just been set; try again",
  may_be_repeat: "the gateway has only just started, or its clock has just been set",
  not_confirmed: "it was sent, but the node has not confirmed it",
};

/** The cause of a failure, for an operator. @param {{code?: string, error?: string}} failure */
export const causeOf = ({ code, error }) => CAUSES[code ?? ""] ?? error;

/** The same for what a request has thrown. @param {unknown} error */
export const explain = (error) =>
  error instanceof Refusal ? (causeOf(error.json) ?? error.message) : "the gateway did not answer";

/** It is kept until the tab closes. @type {Token | null} */
export let token = null;
try {
  token = JSON.parse(sessionStorage.getItem("token") ?? "null");
} catch {
  // The browser forbids storage, so a token lasts until the page is loaded again.
}

/** Why the last token is gone, unless the user has signed out. @type {string | null} */
export let tokenLoss = null;

/** @param {Token | null} next */
export function keepToken(next) {
  token = next;
  tokenLoss = null;
  try {
    sessionStorage.setItem("token", JSON.stringify(next));
  } catch {
    // As above.
  }
}

/** A whole number that a script would round stays a string of its digits. @param {string} text */
export function parseJson(text) {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  /** @param {string} _ @param {unknown} value @param {{source?: string}} [context] */
  const keepDigits = (_, value, { source = "" } = {}) =>
    /^-?\d+$/.test(source) && !Number.isSafeInteger(value) ? source : value;
  return JSON.parse(text, keepDigits);
}

/**
 * Sends one request, a POST if it has a body. Anything other than success is thrown.
 * @param {string} path @param {Options} [options]
 */
export async function send(path, { body, headers, signal } = {}) {
  const sentToken = token;
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: {
      ...(sentToken && { Authorization: `Bearer ${sentToken.text}` }),
      ...(body && { "Content-Type": "application/json" }),
      ...headers,
    },
    signal: signal ?? AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.ok) return response;
  // Sending a withdrawn token again would use up the gateway's patience with wrong ones.
  if (response.status === 401 && sentToken && token === sentToken) {
    keepToken(null);
    tokenLoss = `The token ${sentToken.name} has been withdrawn.`;
  }
  throw new Refusal(response.status, await response.json().catch(() => ({})));
}

/** The same, for an answer in JSON. @param {Parameters<typeof send>} request */
export const ask = async (...request) => parseJson(await (await send(...request)).text());

/** Keeps this token if the gateway knows it. @param {string} text */
export async function signIn(text) {
  const headers = { Authorization: `Bearer ${text}` };
  const { name, write } = await ask("api/v1/token", { headers });
  keepToken({ text, name, write });
}

/**
 * Reads from a node now. Unless the user has agreed to an effect, the gateway rules one out.
 * @param {{name: string, route?: string, type?: string}} what @returns {Promise<Reading>}
 */
export const read = ({ name, route, type }, mayHaveEffect = false) =>
  ask("api/v1/read", { body: { name, route, type, without_effect: !mayHaveEffect } });

/** @param {string} route @returns {Promise<Finding>} */
export const identify = (route) => ask("api/v1/identify", { body: { route } });

/** What the node would hold. @param {Command} body @returns {Promise<Scalar>} */
export const preview = async (body) => (await ask("api/v1/preview", { body })).value;

/**
 * Writes once. The key and the time let the gateway know a request that the browser repeats.
 * @param {Command} command @param {number} time By the gateway's clock.
 * @returns {Promise<WriteResult>}
 */
export async function write(command, time) {
  // crypto.randomUUID is missing on plain HTTP.
  const headers = { "Idempotency-Key": crypto.getRandomValues(new Uint32Array(4)).join("-") };
  const body = { ...command, time: new Date(time).toISOString() };
  try {
    return await ask("api/v1/write", { body, headers });
  } catch (error) {
    if (!(error instanceof Refusal)) {
      return { outcome: "unknown", error: "the connection was lost before the gateway answered" };
    }
    // A proxy's own 5xx does not say whether the gateway got the request.
    const isNotDone = error.json.outcome ? error.json.outcome === "not_done" : error.status < 500;
    const outcome = isNotDone ? "not_done" : "unknown";
    return { outcome, code: error.json.code, error: error.message };
  }
}
