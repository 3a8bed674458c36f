// The parts that the views are built from.

/** @import { Attributes, Content } from "./dom.js" */
import { html } from "./dom.js";

/** @param {Content} title @param {Content[]} beside @param {Content[]} content */
export function card(title, beside, ...content) {
  return html("section", "", html("div", "title", html("h2", "", title), ...beside), ...content);
}

/** @param {"good" | "warn" | "bad" | "quiet"} tone @param {string} text */
export function badge(tone, text) {
  return html("span", `badge ${tone}`, text);
}

/**
 * A button that ignores the second click of a double click, which could otherwise land on whatever
 * the first has put in its place. With `unavailable` it does nothing, but keeps the focus.
 * @param {string} text @param {() => unknown} action
 * @param {Attributes & {unavailable?: boolean}} [attributes]
 */
export function button(text, action, { unavailable = false, ...attributes } = {}) {
  const onclick = (/** @type {MouseEvent} */ event) => {
    if (!unavailable && event.detail <= 1) action();
  };
  return html(
    "button",
    { type: "button", "aria-disabled": unavailable && "true", onclick, ...attributes },
    text,
  );
}

/**
 * A form that hands its fields to `action`, and sends nothing by itself.
 * @param {Attributes} attributes @param {(fields: Record<string, string>) => unknown} action
 * @param {Content[]} content
 */
export function form(attributes, action, ...content) {
  const onsubmit = (/** @type {SubmitEvent} */ event) => {
    event.preventDefault();
    const fields = new FormData(/** @type {HTMLFormElement} */ (event.target));
    action(Object.fromEntries([...fields].map(([name, value]) => [name, String(value)])));
  };
  return html("form", { ...attributes, onsubmit }, ...content);
}

/** @param {string} label @param {Element} control */
export function field(label, control) {
  return html("label", "field", html("span", "", label), control);
}

/** @param {string} label @param {string} value @param {(text: string) => void} action */
export function searchBox(label, value, action) {
  const oninput = (/** @type {{target: HTMLInputElement}} */ event) => action(event.target.value);
  const plain = { autocomplete: "off", autocapitalize: "off", spellcheck: "false", maxlength: 100 };
  return html("input", {
    type: "search",
    "aria-label": label,
    placeholder: label,
    value,
    "data-value": value,
    oninput,
    ...plain,
  });
}

/**
 * A list to choose from.
 * @param {string} label @param {string[][]} options Each has its value and its text.
 * @param {string} current @param {(value: string) => void} action
 */
export function choice(label, options, current, action) {
  const onchange = (/** @type {{target: HTMLSelectElement}} */ event) => action(event.target.value);
  return html(
    "select",
    { "aria-label": label, "data-value": current, onchange },
    ...options.map(([value, text]) => html("option", { value, selected: value === current }, text)),
  );
}

/**
 * @template T
 * @param {T[]} items
 * @param {Record<string, (item: T) => Content>} columns Each heading, and what stands under it.
 * @param {(item: T) => string} [keyOf] Needed if a row has something that takes the focus.
 */
export function table(items, columns, keyOf) {
  const head = html("tr", "", ...Object.keys(columns).map((name) => html("th", "", name)));
  const rows = items.map((item) => {
    const cells = Object.entries(columns).map(([name, content]) =>
      html("td", { "data-label": name }, content(item)),
    );
    return html("tr", { "data-key": keyOf?.(item) ?? null }, ...cells);
  });
  return html("table", "", html("thead", "", head), html("tbody", "", ...rows));
}
