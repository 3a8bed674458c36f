// What every part of the page shares, and how a part says that something has changed.

/** @import { Definition, PlantNode, Reading, Summary } from "./types.js" */

export const state = {
  /** Null until the gateway has answered, and while it shows nothing. @type {Summary | null} */
  summary: null,
  /** The variables that the view has asked for, with their nodes. @type {Definition[]} */
  definitions: [],
  /** @type {PlantNode[]} */
  nodes: [],
  /** Their readings, by name. @type {Map<string, Reading>} */
  readings: new Map(),
  /** The query that all this is the answer to. */
  query: "",
  /** The gateway's time when it last spoke, and the same moment by a clock that nobody sets. */
  heard: Date.now(),
  heardSteady: performance.now(),
  /** It rises whenever the summary or the configuration may have changed. */
  edition: 0,
  /** Why all this is out of date, as a sentence. Null while it is live. @type {string | null} */
  trouble: null,
  /** Whether the gateway shows nothing without a token. */
  isLocked: false,
};

/** page.js listens here for "redraw", and whoever keeps something of the plant for "forget". */
export const wishes = new EventTarget();

/** Has the page drawn again from what it knows. */
export const redraw = () => wishes.dispatchEvent(new Event("redraw"));

/** Takes all that is known of the plant off the screen, and out of memory. */
export function forgetPlant() {
  Object.assign(state, { summary: null, definitions: [], nodes: [], readings: new Map() });
  wishes.dispatchEvent(new Event("forget"));
}

/** @param {() => void} forget */
export const onForget = (forget) => wishes.addEventListener("forget", forget);

/** Whether the latest answer may be shown as the present state of the plant. */
export const isLive = () => state.trouble === null;

/** The time by the gateway's clock, in milliseconds. A phone's may be far from it. */
export const gatewayTime = () => state.heard + performance.now() - state.heardSteady;
