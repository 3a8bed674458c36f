// The charts of the Gateway view.

/** @import { Port } from "./types.js" */
import { html, svg } from "./dom.js";
import { span } from "./format.js";
import { card } from "./parts.js";

const SECONDS = 180;

/** @param {Port} port */
const colour = (port) => `line-${(port.port - 1) % 4}`;

/**
 * A line for each port, on a scale that reaches at least `least`. No ports, no chart.
 * @param {string} title @param {Port[]} ports @param {"load" | "response_seconds"} field
 * @param {(value: number) => string} format @param {number} least
 */
export function chart(title, ports, field, format, least) {
  if (!ports.length) return null;
  const most = Math.max(
    least,
    ...ports.flatMap((port) => port.history.map((point) => point[field] ?? 0)),
  );
  const decade = 10 ** Math.floor(Math.log10(most));
  const top = decade * ([1, 2, 4, 6, 8].find((factor) => factor * decade >= most) ?? 10);
  const lines = ports.map((port) => {
    const points = port.history.filter((point) => point.age_seconds <= SECONDS);
    const steps = points.map(({ age_seconds, [field]: value }, index) => {
      if (value === null) return "";
      const place = `${SECONDS - age_seconds} ${100 - (100 * value) / top}`;
      return typeof points[index - 1]?.[field] === "number" ? `L${place}` : `M${place}h0`;
    });
    return svg("path", { class: colour(port), d: steps.join("") });
  });
  const grid = svg("path", {
    class: "grid",
    d: [0, 50, 100].map((y) => `M0 ${y}H${SECONDS}`).join(""),
  });
  const frame = {
    viewBox: `0 0 ${SECONDS} 100`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": title,
  };
  const labels = (/** @type {string[]} */ texts) => texts.map((text) => html("span", "", text));
  const plot = html(
    "div",
    "chart quiet",
    html("div", "scale", ...labels([top, top / 2, 0].map(format))),
    svg("svg", frame, grid, ...lines),
    html("div", "times", ...labels([`${span(SECONDS)} ago`, "now"])),
  );
  return card(
    title,
    ports.map((port) => html("span", colour(port), `● port ${port.port}`)),
    plot,
  );
}
