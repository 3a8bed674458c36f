// Takes a new value for a variable from the user. The gateway checks it again.

/** @import { Scalar, Variable } from "./types.js" */
import { html } from "./dom.js";
import { exact } from "./format.js";
import { field } from "./parts.js";
import { valueText } from "./reading.js";

const TEXT_TYPES = ["string", "char", "bytes"];
/** A phone's keypad may offer only a comma for the decimal point. */
const NUMBER = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i;

/** Its limits in words, or null. @param {Variable} variable */
function limits({ min, max, unit }) {
  const text = (/** @type {number} */ limit) => valueText(limit, unit, exact);
  if (typeof min === "number" && typeof max === "number")
    return `from ${exact(min)} to ${text(max)}`;
  if (typeof min === "number") return `at least ${text(min)}`;
  return typeof max === "number" ? `at most ${text(max)}` : null;
}

/** A form's field, named "value". @param {Variable} variable @param {string} typed */
export function entryField(variable, typed) {
  if (variable.type === "boolean") {
    const options = ["off", "on"].map((text) => html("option", { selected: text === typed }, text));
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

/**
 * The value that was typed, or what is wrong with it.
 * @param {Variable} variable @param {string} typed @returns {{value: Scalar} | {error: string}}
 */
export function parseEntry(variable, typed) {
  const { type, scaled, min, max } = variable;
  if (type === "boolean") return { value: typed === "on" };
  if (TEXT_TYPES.includes(type)) return { value: typed };
  const text = typed.trim();
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text)) {
    return {
      error: `That could mean ${text.replace(",", "")} or ${text.replace(",", ".")}. Type one of those.`,
    };
  }
  const value = Number(text.replace(",", "."));
  if (!NUMBER.test(text) || !Number.isFinite(value))
    return { error: "Type a number, such as 21.5." };
  if (!scaled && !type.endsWith("real") && !Number.isInteger(value))
    return { error: "Type a whole number." };
  if (value < (min ?? value) || value > (max ?? value))
    return { error: `The value must be ${limits(variable)}.` };
  return { value };
}
