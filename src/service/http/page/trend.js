// A variable's last minutes, as a small line.

/** @import { Definition, Figure, Trend } from "./types.js" */
import { svg } from "./dom.js";
import { span } from "./format.js";
import { digitsFor, valueText } from "./reading.js";
import { Remote } from "./remote.js";
import { onForget, state } from "./state.js";

const WIDTH = 100;
const HEIGHT = 20;
/** A young trend is stretched, but no further than if it had so many points. */
const FEWEST_POINTS = 20;
/** The height covers at least this share of the value, so that noise does not look like news. */
const LEAST_RANGE = 0.02;

/** As the gateway gives them. */
const STEP_SECONDS = 3;
const POINTS = 100;
/** So many of the newest may not have been saved when the gateway was asked. */
const UNSAVED = 3;

/** @type {Remote<{trends: Trend[]}>} */
const saved = new Remote("api/v1/trends");
/** The answer that has been taken. @type {unknown} */
let taken;
/** It goes on from there with the live readings. @type {Map<string, Trend & {step: number}>} */
let trends = new Map();
/** The definitions that are shown, and how many lists of them there have been. */
const page = { definitions: state.definitions, number: 0 };

onForget(() => trends.clear());

const currentStep = () => Math.floor(state.heard / 1000 / STEP_SECONDS);

/** Asks for the past of the page that is shown, once. */
export function loadTrends() {
  if (page.definitions !== state.definitions) {
    Object.assign(page, { definitions: state.definitions, number: page.number + 1 });
  }
  if (!state.definitions.some(({ history }) => history)) return;
  const { value } = saved.get(Object.fromEntries(new URLSearchParams(state.query)), page.number);
  if (!value || value === taken) return;
  taken = value;
  const step = currentStep();
  trends = new Map(value.trends.map((trend) => [trend.name, { ...trend, step }]));
  for (const { name, points } of trends.values()) {
    while (points.length > POINTS - UNSAVED && points.at(-1) === null) points.pop();
    while (points.length < POINTS) points.push(liveNumber(name));
  }
}

/** @param {string} name @returns {Figure} */
function liveNumber(name) {
  const value = state.readings.get(name)?.value;
  return typeof value === "number" || typeof value === "boolean" ? Number(value) : null;
}

/** From its first number on. @param {Definition} variable */
function pointsOf({ name, unit, history }) {
  const trend = trends.get(name);
  if (!history || trend?.unit !== unit) return [];
  const missed = Math.max(0, Math.min(currentStep() - trend.step, POINTS));
  const points = [...trend.points, ...Array(missed).fill(null)].slice(-POINTS);
  points[POINTS - 1] = liveNumber(name);
  Object.assign(trend, { points, step: currentStep() });
  return points.slice(Math.max(0, points.findIndex((point) => point !== null)));
}

/**
 * The newest point is at the right edge. The line has a gap wherever the value was bad.
 * @param {Definition} variable
 */
export function trendLine(variable) {
  const { type, unit } = variable;
  const isBoolean = type === "boolean";
  const trend = pointsOf(variable).map((it) => (isBoolean && it !== null ? Math.round(it) : it));
  const numbers = trend.filter((point) => point !== null);
  if (!numbers.length) return svg("svg", { class: "trend", "aria-hidden": "true" });
  const lowest = Math.min(...numbers);
  const highest = Math.max(...numbers);
  const middle = isBoolean ? 0.5 : lowest / 2 + highest / 2;
  const range = isBoolean ? 1 : Math.max(highest - lowest, Math.abs(middle) * LEAST_RANGE) || 1;
  const step = WIDTH / (Math.max(trend.length, FEWEST_POINTS) - 1);
  const strokes = trend.map((point, index) => {
    if (point === null) return "";
    const x = (WIDTH - (trend.length - 1 - index) * step).toFixed(1);
    const y = (HEIGHT * (0.5 - (point - middle) / range)).toFixed(1);
    if (typeof trend[index - 1] !== "number") return `M${x} ${y}h0`;
    return isBoolean ? `H${x}V${y}` : `L${x} ${y}`;
  });
  const text = (/** @type {number} */ number) =>
    valueText(isBoolean ? number > 0 : number, unit, digitsFor(type));
  const extent =
    lowest === highest
      ? `Steady at ${text(lowest)}`
      : `Between ${text(lowest)} and ${text(highest)}`;
  const title = svg("title", "", `${extent} in the last ${span(trend.length * STEP_SECONDS)}`);
  const frame = {
    class: "trend",
    role: "img",
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: "none",
  };
  return svg("svg", frame, title, svg("path", { d: strokes.join("") }));
}
