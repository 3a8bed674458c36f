// The period that the History and the Journal show. The address has it in UTC.

import { parameter } from "./address.js";
import { html } from "./dom.js";
import { localTime, zoneAt } from "./format.js";
import { field } from "./parts.js";
import { gatewayTime } from "./state.js";

/** The gateway takes no time before 1970 or after 9999. */
const LATEST = Date.UTC(9999, 0);

/** @param {number} time */
export const utc = (time) => new Date(Math.min(Math.max(time, 0), LATEST)).toISOString();

/** `from` or `to`, in milliseconds. Null if the address has no such time. @param {string} name */
export function timeIn(name) {
  const time = Date.parse(parameter(name));
  return Number.isNaN(time) ? null : time;
}

/** The parameters for so many milliseconds round a time. @param {number} time @param {number} length */
export function around(time, length) {
  const from = Math.round((time - length / 2) / 1000) * 1000;
  return { from: utc(from), to: utc(from + length) };
}

/**
 * A field for a time in the viewer's zone, which it names.
 * @param {string} label @param {number | null} time @param {(time: number | null) => void} action
 */
export function timeField(label, time, action) {
  const value = time === null ? "" : localTime(time).slice(0, 16).replace(" ", "T");
  const onchange = (/** @type {{target: HTMLInputElement}} */ { target }) => {
    const chosen = new Date(target.value).getTime();
    if (chosen >= 0 || !target.value) action(target.value ? chosen : null);
  };
  const input = html("input", { type: "datetime-local", value, "data-value": value, onchange });
  return field(`${label} (${zoneAt(time ?? gatewayTime())})`, input);
}

/** Says so, if the demo has made up some of what is shown. @param {string | null} until */
export function simulationNote(until) {
  if (!until) return null;
  const time = localTime(Date.parse(until));
  return html("p", "note warn", `All before ${time} is a simulated day, which the demo has made up.`);
}
