// Takes a new value for a variable from the user. The gateway checks it again.

/** @import { Definition, Scalar } from "./types.js" */
import { html } from "./dom.js";
import { exact } from "./format.js";
import { field } from "./parts.js";
import { valueText } from "./reading.js";

const TEXT_TYPES = ["string", "text", "char", "bytes"];
/** With a decimal point or comma, and no marks between its thousands. */
const PLAIN = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i;
/** With one kind of mark between its thousands, and any other before its decimals. */
const GROUPED = /^([-+]?[1-9]\d{0,2}([ '’.,])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?$/;

/** Its limits in words, or null. @param {Definition} variable */
function limits({ min, max, unit }) {
  const text = (/** @type {number} */ limit) => valueText(limit, unit, exact);
  if (min !== null && max !== null) return `from ${valueText(min, null, exact)} to ${text(max)}`;
  if (min !== null) return `at least ${text(min)}`;
  return max === null ? null : `at most ${text(max)}`;
}

/** A form's field, named "value". @param {Definition} variable @param {string} typed */
export function entryField(variable, typed) {
  if (variable.type === "boolean") {
    const options = ["", "off", "on"].map((value) => {
      return html("option", { value, selected: value === typed }, value || "choose…");
    });
    return field("New value", html("select", { name: "value", "data-first": true }, ...options));
  }
  const isText = TEXT_TYPES.includes(variable.type);
  // Some phones' decimal keypads have no minus.
  const inputmode = !isText && (variable.min ?? -1) >= 0 && "decimal";
  const plain = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  const input = html("input", {
    name: "value",
    value: typed,
    inputmode,
    "data-first": true,
    ...plain,
  });
  const hint =
    variable.type === "bytes"
      ? "in hexadecimal"
      : (limits(variable) ?? (variable.unit && `in ${variable.unit}`));
  return field(hint ? `New value, ${hint}` : "New value", input);
}

/** Each number that a text can mean, as a script spells it. `1.500` has two. @param {string} typed */
function meanings(typed) {
  const text = typed.trim().replace(/\s/g, " ").replace("−", "-");
  const [, whole, mark, decimals] = GROUPED.exec(text) ?? [];
  const grouped = whole && whole.replaceAll(mark, "") + (decimals ? `.${decimals}` : "");
  const all = [grouped, PLAIN.test(text) && text.replace(",", ".")];
  return all.flatMap((digits) => (digits && Number.isFinite(Number(digits)) ? [digits] : []));
}

/**
 * The value that was typed, or what is wrong with it and, if it is ambiguous, what it could be.
 * @param {Definition} variable @param {string} typed
 * @returns {{value: Scalar} | {error: string, choices?: number[]}}
 */
export function parseEntry(variable, typed) {
  if (variable.type === "boolean") {
    return typed ? { value: typed === "on" } : { error: "Choose on or off." };
  }
  if (TEXT_TYPES.includes(variable.type)) return { value: typed };
  const found = meanings(typed);
  if (found.length === 0) return { error: "Type a number, such as 21.5." };
  if (found.length === 1) return checkNumber(variable, found[0]);
  const choices = found.map(Number);
  return { error: `That could mean ${choices.map(exact).join(" or ")}. Choose one.`, choices };
}

/**
 * @param {Definition} variable @param {string} digits
 * @returns {{value: Scalar} | {error: string}}
 */
export function checkNumber(variable, digits) {
  const { type, scaled, min, max } = variable;
  const value = Number(digits);
  const isWhole = !scaled && !type.endsWith("real");
  if (isWhole && !Number.isInteger(value)) return { error: "Type a whole number." };
  // A script would round so great a number, so it goes as its digits.
  const needsDigits = isWhole && type.endsWith("int64") && !Number.isSafeInteger(value);
  if (needsDigits && !/^[-+]?\d+$/.test(digits)) return { error: "Type all of its digits." };
  // So great a limit comes as its digits too, and a BigInt is compared with those exactly.
  const compared = needsDigits ? BigInt(digits) : value;
  if (compared < (min ?? compared) || compared > (max ?? compared)) {
    return { error: `The value must be ${limits(variable)}.` };
  }
  return { value: needsDigits ? digits : value };
}
