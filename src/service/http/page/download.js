// Saves a sheet from the gateway. A plain link could not carry the token.

import { queryOf } from "./address.js";
import { explain, send } from "./api.js";
import { html } from "./dom.js";
import { sentence } from "./format.js";
import { button } from "./parts.js";
import { redraw } from "./state.js";

/** By then the browser has begun to save it. */
const KEPT_MS = 60000;

/** @type {{address: string, isBusy?: boolean, error?: string}} */
let latest = { address: "" };

/** @param {string} address @param {string} file */
async function download(address, file) {
  latest = { address, isBusy: true };
  redraw();
  try {
    // A year of readings takes as long as it takes.
    const sheet = await (await send(address, { signal: new AbortController().signal })).blob();
    const href = URL.createObjectURL(sheet);
    /** @type {HTMLElement} */ (html("a", { href, download: file })).click();
    setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
    latest = { address };
  } catch (error) {
    latest = { address: location.hash, error: explain(error) };
  }
  redraw();
}

/** @param {"history" | "journal"} what @param {Record<string, string | string[]>} query */
export function downloadButton(what, query) {
  const address = `api/v1/${what}?${queryOf({ ...query, format: "csv" })}`;
  const { isBusy = false, error } = latest;
  return [
    button(isBusy ? "Downloading…" : "Download CSV", () => download(address, `${what}.csv`), {
      unavailable: isBusy,
    }),
    latest.address === location.hash && error && html("p", "bad", sentence(error)),
  ];
}
