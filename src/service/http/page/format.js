// Numbers and times in words.

/** Making one takes far longer than using it. @type {Map<string, Intl.NumberFormat>} */
const formats = new Map();

/**
 * Thousands are set apart by a thin space, since many readers take a comma for a decimal point.
 * @param {number} number @param {Intl.NumberFormatOptions} [options]
 */
function digits(number, options) {
  const all = { useGrouping: Math.abs(number) >= 10000, ...options };
  const format = formats.get(JSON.stringify(all)) ?? new Intl.NumberFormat("en", all);
  formats.set(JSON.stringify(all), format);
  // Adding 0 turns -0 into 0.
  const text = format.format(number + 0);
  return text.replaceAll(",", "\u202F");
}

/** @param {number} number */
export const count = (number) => digits(number);

/** Such as "1 node" or "2 nodes". @param {number} number @param {string} noun */
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** With every digit that it has. @param {number} number */
export const exact = (number) => digits(number, { maximumSignificantDigits: 17 });

/**
 * About four digits, and a steady number of decimals as it moves. A number with five has been set
 * and not measured, and keeps them all.
 * @param {number} number
 */
export function measured(number) {
  const hasDigits = (/** @type {number} */ most) => Number(number.toPrecision(most)) === number;
  if (hasDigits(5) && !hasDigits(4)) return exact(number);
  const size = Math.abs(number);
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return number.toExponential(2);
  if (size > 0 && size < 0.1) return digits(number, { maximumSignificantDigits: 3 });
  const decimals = size >= 1000 ? 0 : size >= 100 ? 1 : 2;
  return digits(number, { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

/** @param {number | null} seconds */
export function milliseconds(seconds) {
  return seconds === null ? "–" : `${digits(seconds * 1000, { maximumSignificantDigits: 3 })} ms`;
}

/** @param {number | null} share */
export const percent = (share) => (share === null ? "–" : `${Math.round(share * 100)} %`);

/** @param {number} seconds */
export function span(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

/** @param {number} seconds */
export const ago = (seconds) => (seconds < 1 ? "just now" : `${span(seconds)} ago`);

/** A day and a time of the viewer's, as `2027-01-02 07:05:00`. @param {number} time */
export function localTime(time) {
  const shifted = new Date(time - new Date(time).getTimezoneOffset() * 60000);
  return shifted.toISOString().slice(0, 19).replace("T", " ");
}

/** The viewer's time zone at a moment, such as `GMT+1`. @param {number} time */
export function zoneAt(time) {
  const parts = new Intl.DateTimeFormat("en-GB", { timeZoneName: "short" }).formatToParts(time);
  return parts.find(({ type }) => type === "timeZoneName")?.value ?? "";
}

/** @param {number} time */
export const moment = (time) => `${localTime(time)} ${zoneAt(time)}`;

/**
 * The gateway's message, with a full stop, and a capital unless it begins with a name.
 * @param {string} text
 */
export function sentence(text) {
  const capitalised = text.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
  return text.endsWith(".") ? capitalised : `${capitalised}.`;
}
