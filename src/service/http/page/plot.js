// Draws the History's charts with uPlot, which is only loaded once one is shown.

/**
 * @import UPlot from "./uplot/uPlot.esm.js"
 * @import { Bucket, Entry } from "./types.js"
 * @typedef {object} Line One value in a period.
 * @property {string} name
 * @property {number} index It decides the colour.
 * @property {string | null} [description]
 * @property {string | null} unit
 * @property {string} type
 * @property {{side: string, limit: number}[]} limits Those of its alarms.
 * @property {number} from Where its buckets begin.
 * @property {number} width Of a bucket, in milliseconds.
 * @property {Bucket[]} [buckets] Undefined until they have come.
 * @property {string} [error]
 * @property {Entry[]} entries
 * @property {boolean} hasMoreEntries
 * @typedef {{lines: Line[], from: number, to: number, simulatedUntil: number,
 *   zoom: (from: number, to: number) => void}} Model
 * @typedef {{chart: UPlot, look: string, drawn: unknown[], model: Model}} Mounted
 */
import { html } from "./dom.js";
import { exact, localTime, moment } from "./format.js";
import { digitsFor, valueText } from "./reading.js";
import { redraw } from "./state.js";

const FONT_PIXELS = 11;
const isDark = matchMedia("(prefers-color-scheme: dark)");

/** @type {typeof UPlot | undefined} */
let Plot;
/** @type {Promise<unknown> | null} */
let loading = null;
/** What the last drawing has asked for, by its element's key. @type {Map<string, Model>} */
const wanted = new Map();
/** @type {Map<Element, Mounted>} */
const mounted = new Map();

isDark.addEventListener("change", redraw);
addEventListener("resize", () => mounted.size > 0 && redraw());

/** @param {Line} line @param {number} number */
export const figureText = ({ type, unit }, number) =>
  valueText(type === "boolean" ? number >= 0.5 : number, unit, digitsFor(type));

/** The place for a chart. Call `mountPlots` once it is in the page. @param {Model} model */
export function plot(model) {
  const key = model.lines.map(({ name }) => name).join(", ");
  wanted.set(key, model);
  const label = { role: "img", "aria-label": `Chart of ${key}` };
  return html("div", { class: "plot", "data-key": key, "data-own": true, ...label });
}

export function mountPlots() {
  for (const [element, { chart }] of mounted) {
    if (!element.isConnected && mounted.delete(element)) chart.destroy();
  }
  if (wanted.size > 0) {
    loading ??= import("./uplot/uPlot.esm.js").then((module) => (Plot = module.default)).then(redraw);
  }
  for (const element of document.querySelectorAll(".plot")) {
    const model = wanted.get(element.getAttribute("data-key") ?? "");
    if (model && Plot) update(/** @type {HTMLElement} */ (element), model, Plot);
  }
  wanted.clear();
}

/** @param {HTMLElement} element @param {Model} model @param {typeof UPlot} Plot */
function update(element, model, Plot) {
  const { lines, from, to } = model;
  const styles = lines.map(({ index, type, unit, limits }) => [index, type, unit, limits]);
  const look = JSON.stringify([element.clientWidth, isDark.matches, styles]);
  let own = mounted.get(element);
  if (own?.look !== look) {
    own?.chart.destroy();
    const current = () => mounted.get(element)?.model ?? model;
    const chart = new Plot(options(element.clientWidth, current, Plot), undefined, element);
    mounted.set(element, (own = { chart, look, drawn: [], model }));
  }
  own.model = model;
  const drawn = [from, to, ...lines.flatMap((line) => [line.buckets, line.entries[0]])];
  if (drawn.some((part, at) => part !== own.drawn[at])) own.chart.setData(columns(model));
  own.drawn = drawn;
}

/**
 * The times, and each line's least, greatest and mean. A bucket that is missing is a gap.
 * @param {Model} model @returns {UPlot.AlignedData}
 */
function columns({ lines, from, to }) {
  const width = lines.find((line) => line.buckets)?.width ?? to - from;
  const times = Array.from({ length: Math.ceil((to - from) / width) }, (_, at) => from + (at + 0.5) * width);
  const all = lines.flatMap(({ buckets = [], type }) => {
    return /** @type {const} */ (["min", "max", "mean"]).map((figure) => {
      const column = times.map(() => /** @type {number | null} */ (null));
      for (const bucket of buckets) {
        const at = Math.round((Date.parse(bucket.time) - from) / width);
        if (at in column) column[at] = type === "boolean" ? Math.round(bucket[figure]) : bucket[figure];
      }
      return column;
    });
  });
  return [times, ...all];
}

/** A colour of the style sheet, in six hexadecimal digits. @param {string} name */
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** The label of each tick: its time, and its day where that is another. @param {number[]} ticks */
function timeLabels(ticks) {
  const texts = ticks.map((tick) => localTime(tick).split(" "));
  const needs = (/** @type {string} */ zeros) => texts.some(([, time]) => !time.endsWith(zeros));
  return texts.map(([day, time], at) => {
    if (!needs("00:00:00")) return day;
    return time.slice(0, needs(":00") ? 8 : 5) + (day === texts[at - 1]?.[0] ? "" : `\n${day}`);
  });
}

/** @param {number} width @param {() => Model} model @param {typeof UPlot} Plot @returns {UPlot.Options} */
function options(width, model, Plot) {
  const { lines } = model();
  const isSwitch = lines[0].type === "boolean";
  const limits = lines.flatMap((line) => line.limits.map(({ limit }) => limit));
  const rule = { stroke: colour("rule"), width: 1 };
  const axis = { stroke: colour("quiet"), font: `${FONT_PIXELS}px system-ui`, grid: rule, ticks: rule };
  /** @type {UPlot.Range.Function} */
  const range = (_, least, most) => {
    const all = [least, most, ...limits].filter((number) => number !== null);
    if (isSwitch || !all.length) return [-0.15, 1.15];
    return Plot.rangeNum(Math.min(...all), Math.max(...all), 0.15, true);
  };
  /** @param {number} tick */
  const label = (tick) => (isSwitch ? ["off", "on"][tick] : exact(Number(tick.toPrecision(12))));
  return {
    width,
    height: isSwitch ? 110 : width < 500 ? 220 : 280,
    ms: 1,
    padding: [10, width < 500 ? 16 : 32, 0, 0],
    scales: { x: { range: () => [model().from, model().to] }, y: { range } },
    axes: [
      { ...axis, space: 80, size: 46, values: (_, ticks) => timeLabels(ticks) },
      {
        ...axis,
        size: (_, labels) => Math.max(56, ...(labels ?? []).map((text) => 18 + 6.5 * text.length)),
        values: (_, ticks) => ticks.map(label),
        ...(isSwitch && { splits: [0, 1] }),
      },
    ],
    series: [
      { label: "Time", value: (_, time) => (time === null ? "–" : moment(time)) },
      ...lines.flatMap((line) => seriesOf(line, Plot)),
    ],
    bands: lines.map(({ index }, at) => ({
      series: [3 * at + 2, 3 * at + 1],
      fill: `${colour(`line-${index}`)}30`,
    })),
    cursor: { y: false, drag: { setScale: false, dist: 8 }, sync: { key: "history" }, points: { show: false } },
    hooks: {
      drawAxes: [(chart) => drawSimulated(chart, model())],
      draw: [(chart) => drawMarks(chart, model())],
      setSelect: [
        (chart) => {
          const { left, width } = chart.select;
          chart.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
          if (width > 0) model().zoom(chart.posToVal(left, "x"), chart.posToVal(left + width, "x"));
        },
      ],
    },
  };
}

/** The band shows a dip of one reading, which the mean would hide. @param {Line} line @param {typeof UPlot} Plot */
function seriesOf(line, Plot) {
  const stroke = colour(`line-${line.index}`);
  const paths = line.type === "boolean" ? Plot.paths.stepped?.({ align: 1 }) : Plot.paths.linear?.();
  /** @type {UPlot.Series} */
  const edge = { class: "edge", stroke: `${stroke}99`, width: 1, paths, points: { show: false } };
  /** @type {UPlot.Series.Value} */
  const value = (chart, mean, series, at) => {
    if (at === null) return "–";
    if (mean === null) return "no good value";
    const [least, most] = [2, 1].map((back) => figureText(line, chart.data[series - back][at] ?? mean));
    return least === most ? least : `${least} to ${most}`;
  };
  /** @type {UPlot.Series.Points.Filter} A bucket between two gaps makes no line. */
  const filter = (chart, series) => {
    const column = chart.data[series];
    const has = (/** @type {number} */ at) => typeof column[at] === "number";
    return [...column.keys()].filter((at) => has(at) && !has(at - 1) && !has(at + 1));
  };
  const points = { show: false, filter, size: 4, fill: stroke };
  return [edge, { ...edge }, { label: line.name, stroke, width: 1.5, paths, points, value }];
}

/** @param {UPlot} chart @param {Model} model */
function drawSimulated(chart, { from, to, simulatedUntil }) {
  if (!(simulatedUntil > from)) return;
  const { ctx, bbox } = chart;
  const end = chart.valToPos(Math.min(simulatedUntil, to), "x", true);
  ctx.save();
  ctx.fillStyle = `${colour("warn")}10`;
  ctx.fillRect(bbox.left, bbox.top, end - bbox.left, bbox.height);
  ctx.restore();
}

/** Alarm limits across, and writes down. @param {UPlot} chart @param {Model} model */
function drawMarks(chart, { lines, from, to }) {
  const { ctx, bbox } = chart;
  const pixel = devicePixelRatio;
  /** @param {string} style @param {number[]} ends Two points. */
  const dashes = (style, [x, y, toX, toY]) => {
    ctx.strokeStyle = ctx.fillStyle = style;
    ctx.stroke(new Path2D(`M${x} ${y}L${toX} ${toY}`));
  };
  ctx.save();
  Object.assign(ctx, { lineWidth: pixel, textAlign: "left", textBaseline: "bottom" });
  ctx.font = `${FONT_PIXELS * pixel}px system-ui`;
  ctx.setLineDash([4 * pixel, 4 * pixel]);
  for (const line of lines) {
    for (const { side, limit } of line.limits) {
      const y = chart.valToPos(limit, "y", true);
      dashes(colour("bad"), [bbox.left, y, bbox.left + bbox.width, y]);
      const text = `alarm at ${valueText(limit, line.unit, exact)}${lines.length > 1 ? `, ${line.name}` : ""}`;
      ctx.fillText(text, bbox.left + 4 * pixel, y + (side === "low" ? FONT_PIXELS + 3 : -2) * pixel);
    }
    const writes = line.entries.filter(({ kind, outcome }) => kind === "write" && outcome !== "not_done");
    for (const time of writes.map((entry) => Date.parse(entry.time))) {
      if (time < from || time > to) continue;
      const x = chart.valToPos(time, "x", true);
      dashes(colour(`line-${line.index}`), [x, bbox.top, x, bbox.top + bbox.height]);
      ctx.fill(new Path2D(`M${x} ${bbox.top}l${-5 * pixel} ${-8 * pixel}h${10 * pixel}z`));
    }
  }
  ctx.restore();
}
