// The address says what is shown. So it outlasts a reload, and can be sent to a colleague.

import { redraw } from "./state.js";

/** So long after a view has been opened, it may still grow to where the user had scrolled. */
const GROWING_MS = 10000;
/** Browsers allow only a few changes of the history in a second. */
const SAVING_MS = 300;

/** The view's name and parameters, from an address such as `#node?route=1.57`. */
export function place() {
  const [view, query] = location.hash.slice(1).split("?");
  return { view, parameters: new URLSearchParams(query) };
}

/** One parameter, or "" if it is not there. @param {string} name */
export const parameter = (name) => place().parameters.get(name) ?? "";

/**
 * The address of a view. An empty parameter is left out, and a list is given once for each item.
 * @param {string} view @param {Record<string, string | string[]>} parameters
 */
export function addressOf(view, parameters) {
  const query = queryOf(parameters);
  return query ? `#${view}?${query}` : `#${view}`;
}

/** @param {Record<string, string | string[]>} parameters */
export function queryOf(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, values]) => {
    return [values].flat().map((value) => [name, value]);
  });
  return String(new URLSearchParams(pairs.filter(([, value]) => value !== "")));
}

/** Changes the address without a step for Back, as for each key of a search. @param {string} to */
export function amend(to) {
  history.replaceState(history.state, "", to);
  redraw();
}

/** @type {{top: number, until: number} | null} */
let owed = null;
let saving = 0;

/** The view that was last opened. */
let lastView = "";

/** An address has been opened, by a link, by Back or by a reload. To zoom a chart moves nothing. */
export function arrive() {
  clearTimeout(saving);
  const isZoom = lastView === "history" && place().view === lastView;
  lastView = place().view;
  const top = history.state?.top ?? (isZoom ? scrollY : 0);
  owed = { top, until: performance.now() + GROWING_MS };
}

/** Call it after each drawing. */
export function restoreScroll() {
  if (!owed) return;
  scrollTo(0, owed.top);
  if (Math.abs(scrollY - owed.top) < 1 || performance.now() > owed.until) owed = null;
}

function saveScroll() {
  if (!owed) history.replaceState({ top: scrollY }, "");
}

history.scrollRestoration = "manual";
for (const kind of ["wheel", "pointerdown", "keydown"]) addEventListener(kind, () => (owed = null));
addEventListener("click", saveScroll, { capture: true });
addEventListener("scroll", () => {
  clearTimeout(saving);
  saving = setTimeout(saveScroll, SAVING_MS);
});
