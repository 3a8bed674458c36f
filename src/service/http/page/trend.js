// A variable's last minutes, as a small line.

/** @import { Variable } from "./types.js" */
import { svg } from "./dom.js";
import { span } from "./format.js";
import { digitsFor, valueText } from "./reading.js";

const WIDTH = 100;
const HEIGHT = 20;
/** A young trend is stretched, but no further than if it had so many points. */
const FEWEST_POINTS = 20;
/** The height covers at least this share of the value, so that noise does not look like news. */
const LEAST_RANGE = 0.02;

/**
 * The newest point is at the right edge. The line has a gap wherever the value was bad.
 * @param {Variable} variable @param {number} stepSeconds
 */
export function trendLine({ trend, type, unit }, stepSeconds) {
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
  const title = svg("title", "", `${extent} in the last ${span(trend.length * stepSeconds)}`);
  const frame = {
    class: "trend",
    role: "img",
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: "none",
  };
  return svg("svg", frame, title, svg("path", { d: strokes.join("") }));
}
