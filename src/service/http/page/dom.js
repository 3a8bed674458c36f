// Makes elements and keeps them up to date. A string only ever becomes a text node.

/**
 * Content that is false or null is left out, and so is such an attribute. A function is a handler.
 * @typedef {Node | string | false | null | undefined} Content
 * @typedef {(event: any) => unknown} Handler
 * @typedef {Record<string, string | number | boolean | null | Handler>} Attributes
 */

const HANDLERS = ["onclick", "oninput", "onchange", "onsubmit"];

/**
 * An element. A string in place of the attributes is its class.
 * @param {string} tag @param {string | Attributes} attributes @param {Content[]} content
 */
export function html(tag, attributes, ...content) {
  return furnish(document.createElement(tag), attributes, content);
}

/** @param {string} tag @param {string | Attributes} attributes @param {Content[]} content */
export function svg(tag, attributes, ...content) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, content);
}

/** @param {Element} element @param {string | Attributes} attributes @param {Content[]} content */
function furnish(element, attributes, content) {
  const named = typeof attributes === "string" ? { class: attributes || null } : attributes;
  for (const [name, value] of Object.entries(named)) {
    if (typeof value === "function") {
      Reflect.set(element, name, value);
    } else if (value !== null && value !== false) {
      element.setAttribute(name, value === true ? "" : String(value));
    }
  }
  for (const part of content) {
    if (part) element.append(part);
  }
  return element;
}

/** An element that index.html has. @param {string} selector */
export function find(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}

/**
 * Gives `parent` this content, and touches only what differs. So the focus, a selection and typed
 * text all stay, and a screen reader does not repeat itself.
 *
 * An element with `data-key` is only ever updated from one with the same key. That keeps a button
 * from coming to mean another variable while it has the focus. One with `data-own` keeps
 * whatever is in it.
 * @param {Element} parent @param {Content[]} content
 */
export function fill(parent, ...content) {
  updateChildren(parent, html("div", "", ...content));
}

/** @param {Node} node */
function identity(node) {
  return `${node.nodeName} ${node instanceof Element ? node.getAttribute("data-key") : ""}`;
}

/** @param {Element} parent @param {Element} model */
function updateChildren(parent, model) {
  /** @type {Map<string, ChildNode[]>} */
  const unused = new Map();
  for (const child of parent.childNodes) {
    const alike = unused.get(identity(child)) ?? [];
    alike.push(child);
    unused.set(identity(child), alike);
  }
  const children = [...model.childNodes].map((wanted) => {
    const present = unused.get(identity(wanted))?.shift();
    if (present) update(present, wanted);
    return present ?? wanted;
  });
  for (const child of [...unused.values()].flat()) child.remove();
  let next = parent.firstChild;
  for (const child of children) {
    if (child === next) next = child.nextSibling;
    else parent.insertBefore(child, next);
  }
}

/** @param {Node} node @param {Node} model */
function update(node, model) {
  if (!(node instanceof Element && model instanceof Element)) {
    if (node.nodeValue !== model.nodeValue) node.nodeValue = model.nodeValue;
    return;
  }
  for (const name of node.getAttributeNames()) {
    // Whether <details> is open is the user's choice.
    if (!model.hasAttribute(name) && name !== "open") node.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  for (const name of HANDLERS) Reflect.set(node, name, Reflect.get(model, name));
  if (!model.hasAttribute("data-own")) updateChildren(node, model);
  // Once the user has touched a control, its attributes say nothing. Back must still change it.
  const isControl = node instanceof HTMLInputElement || node instanceof HTMLSelectElement;
  const value = model.getAttribute("data-value");
  const isBeingTyped = node === document.activeElement && node.matches("[type^=date]");
  if (isControl && value !== null && node.value !== value && !isBeingTyped) node.value = value;
}
