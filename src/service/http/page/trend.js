// A variable's last minutes, as a small line.

/** @import { Definition } from "./types.js" */
import { svg } from "./dom.js";
import { span } from "./format.js";
import { digitsFor, valueText } from "./reading.js";
import { onForget, state } from "./state.js";

const WIDTH = 100;
const HEIGHT = 20;
/** A young trend is stretched, but no further than if it had so many points. */
const FEWEST_POINTS = 20;
/** The height covers at least this share of the value, so that noise does not look like news. */
const LEAST_RANGE = 0.02;

const STEP_SECONDS = 3;
const POINTS = 100;

/** By the definition as text. @type {Map<string, {step: number, points: (number | null)[]}>} */
const trends = new Map();
onForget(() => trends.clear());

/** @param {Definition} variable */
function pointsOf(variable) {
  const step = Math.floor(state.heard / 1000 / STEP_SECONDS);
  const key = JSON.stringify(variable);
  const trend = trends.get(key) ?? { step: step - 1, points: [] };
  const value = state.readings.get(variable.name)?.value;
  const missed = Math.max(0, Math.min(step - trend.step, POINTS));
  const points = [...trend.points, ...Array(missed).fill(null)].slice(-POINTS);
  points[points.length - 1] = ["number", "boolean"].includes(typeof value) ? Number(value) : null;
  if (trends.size > 2000) trends.clear();
  trends.set(key, { step, points });
  return points;
}

/**
 * The newest point is at the right edge. The line has a gap wherever the value was bad.
 * @param {Definition} variable
 */
export function trendLine(variable) {
  const { type, unit } = variable;
  const trend = pointsOf(variable);
  const numbers = trend.filter((point) => point !== null);
  if (!numbers.length) return svg("svg", { class: "trend", "aria-hidden": "true" });
  const isBoolean = type === "boolean";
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
