// Every request to the gateway, and the token that goes with it.

/**
 * @import { Reading, Scalar } from "./types.js"
 * @typedef {{text: string, name: string, write: boolean}} Token
 * @typedef {{outcome: "done" | "not_done" | "unknown", error?: string | null}} WriteResult
 */

/** How long an answer may take: one from the gateway's memory, and one that needs a node. */
export const PATIENCE_MS = 4000;
const NODE_PATIENCE_MS = 65000;

/** The gateway has answered, with an error. */
export class Refusal extends Error {
  /** @param {number} status @param {string | undefined} message */
  constructor(status, message) {
    super(message ?? `the answer has the HTTP status ${status}`);
    this.status = status;
  }
}

/** What to tell the user of a request that has failed. @param {unknown} error */
export const explain = (error) =>
  error instanceof Refusal ? error.message : "the gateway did not answer";

/** It is kept until the tab closes. @type {Token | null} */
export let token = null;
try {
  token = JSON.parse(sessionStorage.getItem("token") ?? "null");
} catch {
  // The browser forbids storage, so a token lasts until the page is loaded again.
}

/** @param {Token | null} next */
export function keepToken(next) {
  token = next;
  try {
    sessionStorage.setItem("token", JSON.stringify(next));
  } catch {
    // As above.
  }
}

/**
 * Sends one request, a POST if it has a body. It throws if no whole answer comes.
 * @param {string} path @param {{body?: object, headers?: Record<string, string>}} [request]
 * @returns {Promise<{status: number, json: any}>}
 */
async function send(path, { body, headers } = {}) {
  const sentToken = token;
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: {
      ...(sentToken && { Authorization: `Bearer ${sentToken.text}` }),
      ...(body && { "Content-Type": "application/json" }),
      ...headers,
    },
    signal: AbortSignal.timeout(body ? NODE_PATIENCE_MS : PATIENCE_MS),
  });
  // Sending a withdrawn token each second would use up the gateway's patience with wrong ones.
  if (response.status === 401 && token === sentToken) keepToken(null);
  const isJson = response.headers.get("Content-Type")?.includes("json");
  return { status: response.status, json: isJson ? await response.json() : null };
}

/**
 * The same, but anything other than success is a Refusal.
 * @param {Parameters<typeof send>} request
 */
async function ask(...request) {
  const { status, json } = await send(...request);
  if (status !== 200 || !json) throw new Refusal(status, json?.error);
  return json;
}

/** @param {string} path @param {Record<string, string>} query */
export const get = (path, query) => ask(`${path}?${new URLSearchParams(query)}`);

/** Keeps this token if the gateway knows it. @param {string} text */
export async function signIn(text) {
  const { name, write } = await ask("api/v1/token", {
    headers: { Authorization: `Bearer ${text}` },
  });
  keepToken({ text, name, write: Boolean(write) });
}

/**
 * Reads from a node now.
 * @param {{name: string, route?: string, type?: string}} what @returns {Promise<Reading>}
 */
export const read = (what) => ask("api/v1/read", { body: what });

/**
 * Writes once. The key and the time let the gateway know a request that the browser repeats.
 * @param {string} name @param {Scalar} value @param {number} time By the gateway's clock.
 * @returns {Promise<WriteResult>}
 */
export async function write(name, value, time) {
  // crypto.randomUUID is missing on plain HTTP.
  const key = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const body = { name, value, time: new Date(time).toISOString() };
  try {
    const { status, json } = await send("api/v1/write", {
      body,
      headers: { "Idempotency-Key": key },
    });
    if (json?.outcome) return json;
    // A proxy's own error does not say whether the gateway got the request.
    const isRefused = status >= 400 && status < 500;
    return {
      outcome: isRefused ? "not_done" : "unknown",
      error: new Refusal(status, json?.error).message,
    };
  } catch {
    return { outcome: "unknown", error: "the connection was lost before the gateway answered" };
  }
}
