// What every part of the page shares, and how a part says that something has changed.

/** @import { Plant } from "./types.js" */

export const state = {
  /** The gateway's latest answer. @type {Plant | null} */
  plant: null,
  /** When it came, by the browser's clock. */
  heard: Date.now(),
  /** The same moment, by a clock that nobody sets. */
  heardSteady: performance.now(),
  /** Why that answer is out of date, as a sentence. Null while it is live. @type {string | null} */
  trouble: null,
};

/** page.js listens here. */
export const wishes = new EventTarget();

/** Has the page drawn again from what it knows. */
export const redraw = () => wishes.dispatchEvent(new Event("redraw"));

/** Has the gateway asked again without the usual pause. */
export const refresh = () => wishes.dispatchEvent(new Event("refresh"));

/** Whether the latest answer may be shown as the present state of the plant. */
export const isLive = () => state.trouble === null;

/** The time by the gateway's clock, in milliseconds. A phone's may be far from it. */
export function gatewayTime() {
  return Date.parse(state.plant?.time ?? "") + performance.now() - state.heardSteady;
}

/** The view's name and parameters, from an address such as `#node?route=1.57`. */
export function place() {
  const [view, query] = location.hash.slice(1).split("?");
  return { view, parameters: new URLSearchParams(query) };
}
