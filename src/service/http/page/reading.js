// Shows a reading: its value with its unit, and its quality in words.

/** @import { Reading, Scalar, Value } from "./types.js" */
import { html } from "./dom.js";
import { ago, exact, measured } from "./format.js";
import { gatewayTime, isLive } from "./state.js";

/** @type {Record<string, string>} */
const REASONS = {
  not_read_yet: "not read yet",
  no_response: "no response",
  node_offline: "node offline",
  port_down: "port down",
  stale: "out of date",
  data_error: "data error",
  refused: "refused",
  not_polled: "not polled",
};

/** Why a reading is bad. @param {Reading} reading */
export const reasonOf = ({ reason }) => REASONS[reason ?? ""] ?? "bad";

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

/** How long ago its node gave a value. @param {Reading} reading */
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
 * @param {Reading} reading @param {string | null} type
 * @param {boolean} isPolled If not, it was read once, and its age is always shown.
 */
export function readingBlock(reading, type, isPolled) {
  const digits = digitsFor(type);
  const { value, unit, suspect_value: suspect } = reading;
  const block = (/** @type {import("./dom.js").Content[]} */ ...lines) =>
    html("div", "reading", ...lines);
  const note = (/** @type {string} */ text) => html("div", "note quiet", text);
  const last = value ?? reading.last_value ?? null;
  const lastNote =
    last !== null &&
    typeof last !== "object" &&
    note(`was ${valueText(last, unit, digits)}, ${ageOf(reading)}`);

  if (!isLive()) return block(html("div", "value words quiet", "unknown"), lastNote);
  if (reading.reason === "not_polled")
    return block(html("div", "value words quiet", reasonOf(reading)));
  if (reading.quality === "good") {
    const quality = isPolled ? "good" : `read ${ageOf(reading)}`;
    const remark = reading.earlier_error
      ? html("div", "note warn", `${quality}, after an error`)
      : note(quality);
    return block(shownValue(reading, value, digits), remark);
  }
  const reason = html("div", "value words bad", reasonOf(reading));
  const cause = reading.reason === "refused" && reading.problem && note(reading.problem);
  if (suspect === undefined || suspect === null) return block(reason, cause, lastNote);
  if (typeof suspect === "object") return block(reason, record(suspect, reading.flags ?? []));
  return block(reason, html("div", "note warn", `suspect: ${valueText(suspect, unit, digits)}`));
}
