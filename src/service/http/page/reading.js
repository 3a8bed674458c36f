// Shows a reading: its value with its unit, and its quality in words.

/** @import { Definition, Reading, Scalar, Value } from "./types.js" */
import { html } from "./dom.js";
import { ago, exact, measured } from "./format.js";
import { gatewayTime, isLive, state } from "./state.js";

/** An older value shows its age. The gateway tells of each new time only for a slower `poll`. */
const RECENT_SECONDS = 5;

/** Where a reason's code, with spaces, would not do. @type {Record<string, string>} */
const REASONS = { stale: "out of date" };

/** Why a reading is bad. @param {string | null} reason */
export const reasonWords = (reason) => REASONS[reason ?? ""] ?? reason?.replaceAll("_", " ") ?? "";

/** @param {{poll_seconds: number | null}} variable */
export const isQuicklyPolled = ({ poll_seconds }) => (poll_seconds ?? Infinity) <= RECENT_SECONDS;

/** @param {Reading} reading */
export const isRecent = ({ time }) => gatewayTime() - Date.parse(time ?? "") < RECENT_SECONDS * 1000;

/** @param {Scalar} value @param {(number: number) => string} digits */
export function scalarText(value, digits) {
  if (typeof value === "number") return digits(value);
  if (typeof value === "boolean") return value ? "on" : "off";
  return value === "" ? "(empty)" : (value ?? "–");
}

/**
 * A value and its unit on one line.
 * @param {Value | undefined} value
 * @param {string | null} unit
 * @param {(number: number) => string} digits
 */
export function valueText(value, unit, digits) {
  if (value === undefined || typeof value === "object") return "–";
  return unit ? `${scalarText(value, digits)}\u00A0${unit}` : scalarText(value, digits);
}

/**
 * How a number of this type is written. A real is rounded, and so is a scaled whole number whose
 * scale gives it endless decimals.
 * @param {string | null} type @returns {(number: number) => string}
 */
export function digitsFor(type) {
  if (type?.endsWith("real")) return measured;
  return (number) => (Number(number.toFixed(3)) === number ? exact(number) : measured(number));
}

/** How long ago its node gave a value. @param {{time: string | null}} reading */
export function ageOf({ time }) {
  return time ? ago((gatewayTime() - Date.parse(time)) / 1000) : "";
}

/**
 * A record's fields. Its flags, which are named "Field.Flag", stand with their field.
 * @param {Record<string, Scalar>} fields @param {string[]} flags
 */
function record(fields, flags) {
  const rows = Object.entries(fields).flatMap(([name, value]) => {
    const own = flags
      .filter((flag) => flag.startsWith(`${name}.`))
      .map((flag) => flag.slice(name.length + 1));
    return [html("dt", "", name), html("dd", "", ...own.map(flagChip), scalarText(value, String))];
  });
  return html("dl", "record", ...rows);
}

/** @param {string} name */
const flagChip = (name) => html("span", "flag", name);

/** @param {Reading} reading @param {Value} value @param {(number: number) => string} digits */
function shownValue({ unit, flags }, value, digits) {
  if (value !== null && typeof value === "object") return record(value, flags ?? []);
  if (flags?.length) return html("div", "value", ...flags.map(flagChip));
  if (flags) return html("div", "value words", "no flags");
  const kind = typeof value === "string" ? "value words" : "value";
  const whole = typeof value === "number" && exact(value);
  return html(
    "div",
    { class: kind, title: whole },
    scalarText(value, digits),
    unit && html("small", "", `\u00A0${unit}`),
  );
}

/**
 * The value above its quality. Only a good value from a gateway that answers is set large.
 * @param {Reading} reading
 * @param {{type: string | null, writable: boolean, poll_seconds: number | null}} variable
 */
export function readingBlock(reading, variable) {
  // Somebody has set it, and wants to see the digits that they have set.
  const digits = variable.writable ? exact : digitsFor(variable.type);
  const isQuick = isQuicklyPolled(variable);
  const { value, unit, suspect_value: suspect } = reading;
  const block = (/** @type {import("./dom.js").Content[]} */ ...lines) =>
    html("div", "reading", ...lines);
  const note = (/** @type {string} */ text) => html("div", "note quiet", text);
  const last = value ?? reading.last_value ?? null;
  const wasGoodUntilSilence = isQuick && reading.quality === "good";
  const time = wasGoodUntilSilence ? new Date(state.heard).toISOString() : reading.time;
  const lastNote =
    last !== null &&
    typeof last !== "object" &&
    note(`was ${valueText(last, unit, digits)}, ${ageOf({ time })}`);

  if (!isLive()) return block(html("div", "value words quiet", "unknown"), lastNote);
  if (reading.reason === "not_polled")
    return block(html("div", "value words quiet", reasonWords(reading.reason)));
  if (reading.quality === "good") {
    const quality = isQuick ? "good" : `read ${ageOf(reading)}`;
    const remark = reading.earlier_error
      ? html("div", "note warn", `${quality}, after an error`)
      : note(quality);
    return block(shownValue(reading, value, digits), remark);
  }
  const reason = html("div", "value words bad", reasonWords(reading.reason));
  const hasDetail = ["refused", "wrong_device"].includes(reading.reason ?? "");
  const cause = hasDetail && reading.problem && note(reading.problem.split(";")[0]);
  if (suspect === undefined || suspect === null) return block(reason, cause, lastNote);
  if (typeof suspect === "object") return block(reason, record(suspect, reading.flags ?? []));
  return block(reason, html("div", "note warn", `suspect: ${valueText(suspect, unit, digits)}`));
}

/** Null unless it has an alarm. @param {Reading} reading @param {Definition} variable */
export function alarmBadge({ alarm }, { alarm_low, alarm_high, unit }) {
  if (!alarm || !isLive()) return null;
  const limit = valueText(alarm === "low" ? alarm_low : alarm_high, unit, exact);
  return html("div", "badge alarm", `too ${alarm} · limit ${limit}`);
}
