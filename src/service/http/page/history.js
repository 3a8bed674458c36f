// The History view: charts of some values in a period, with what was done to them.

/**
 * @import { Line } from "./plot.js"
 * @import { Buckets, Definition, Journal, Summary, View } from "./types.js"
 * @typedef {{from: number, to: number, span?: string}} Period It has a `span` if it ends now.
 */
import { addressOf, amend, parameter, place } from "./address.js";
import { html } from "./dom.js";
import { downloadButton } from "./download.js";
import { localTime, moment, sentence, zoneAt } from "./format.js";
import { entryTable } from "./journal.js";
import { button, card, searchBox } from "./parts.js";
import { around, simulationNote, timeField, timeIn, utc } from "./period.js";
import { figureText, plot } from "./plot.js";
import { Remote } from "./remote.js";
import { state } from "./state.js";

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60e3, 3600e3, 86400e3];
/** @type {Record<string, number>} */
const SPANS = {
  "10 min": 10 * MINUTE,
  "1 h": HOUR,
  "8 h": 8 * HOUR,
  "1 day": DAY,
  "7 days": 7 * DAY,
  "30 days": 30 * DAY,
  "1 year": 365 * DAY,
};
const SHORTEST = 10 * SECOND;
const LONGEST = 10 * SPANS["1 year"];
const POINTS = 600;
const MOST_NAMES = 6;
/** Of each value. */
const MOST_ENTRIES = 200;
/** A period that ends now moves on by a bucket at a time, but no more often than this. */
const LEAST_STEP = 5 * SECOND;

/** What is fetched for each of the values. */
const sources = Array.from({ length: MOST_NAMES }, () => ({
  buckets: /** @type {Remote<Buckets>} */ (new Remote("api/v1/history")),
  journal: /** @type {Remote<Journal>} */ (new Remote("api/v1/journal")),
  keys: /** @type {Remote<{definitions: Definition[]}>} */ (new Remote("api/v1/definitions")),
}));
/** @type {Remote<{definitions: Definition[]}>} */
const candidates = new Remote("api/v1/definitions");

const names = () => [...new Set(place().parameters.getAll("name"))].slice(0, MOST_NAMES);

/** @returns {Period} */
function period() {
  const [from, to] = [timeIn("from"), timeIn("to")];
  if (from !== null && to !== null && from < to) return { from, to };
  const span = Object.hasOwn(SPANS, parameter("span")) ? parameter("span") : "1 h";
  const step = Math.max(SPANS[span] / POINTS, LEAST_STEP);
  const end = Math.ceil(state.heard / step) * step;
  return { from: end - SPANS[span], to: end, span };
}

/** This view's address, with a change. @param {Record<string, string | string[]>} change */
function changed(change) {
  const { from, to, span } = Object.fromEntries(["from", "to", "span"].map((it) => [it, parameter(it)]));
  return addressOf("history", { name: names(), from, to, span, ...change });
}

/** The address of so many milliseconds round a time. @param {number} middle @param {number} length */
function zoomed(middle, length) {
  const seconds = Math.round(Math.min(Math.max(length, SHORTEST), LONGEST) / SECOND);
  return changed({ ...around(middle, seconds * SECOND), span: "" });
}

/** @type {View} */
export const historyView = {
  tab: "history",
  draw(summary) {
    const shown = period();
    const lines = names().map((name, index) => lineOf(name, index, shown, summary));
    if (!lines.length) return [picker()];
    // Only values in one unit can share a scale. A switch has one of its own.
    const scaleOf = (/** @type {Line} */ line) => `${line.type === "boolean"} ${line.unit}`;
    const scales = [...new Set(lines.map(scaleOf))];
    const charts = scales.map((scale) => {
      return chart(lines.filter((line) => scaleOf(line) === scale), shown, summary);
    });
    return [spans(shown), caption(shown, summary), ...charts, ends(shown), events(lines, shown, summary), picker()];
  },
};

/**
 * @param {string} name @param {number} index @param {Period} shown @param {Summary} summary
 * @returns {Line}
 */
function lineOf(name, index, { from, to, span }, { api }) {
  const { buckets, journal, keys } = sources[index];
  const query = { name, from: utc(from), to: utc(to) };
  const step = Math.max(Math.min((to - from) / POINTS, MINUTE), LEAST_STEP);
  const stamp = to + step > state.heard ? Math.floor(state.heard / step) : 0;
  // As the present moves on, the last answer stays on the screen until the next has come.
  const key = JSON.stringify([name, span ?? [from, to]]);
  const { value, error, query: asked } = buckets.get({ ...query, points: String(POINTS) }, stamp, key);
  const page = api ? journal.get({ ...query, limit: String(MOST_ENTRIES) }, stamp, key).value : null;
  const definition = keys.get({ name }, state.edition).value?.definitions[0];
  const unit = value ? value.unit : (definition?.unit ?? null);
  const limits = definition?.unit === unit ? { low: definition.alarm_low, high: definition.alarm_high } : {};
  return {
    name,
    index,
    unit,
    error,
    description: definition?.description,
    type: definition?.type ?? "real",
    limits: Object.entries(limits).flatMap(([side, limit]) => (limit === null ? [] : [{ side, limit }])),
    from: value ? Date.parse(String(asked?.from)) : from,
    width: (value?.bucket_seconds ?? 1) * SECOND,
    buckets: value?.buckets,
    entries: page?.entries ?? [],
    hasMoreEntries: Boolean(page?.next),
  };
}

/** @param {Period} shown */
function spans({ from, to, span }) {
  const [middle, length] = [(from + to) / 2, to - from];
  const go = (/** @type {string} */ address) => () => location.assign(address);
  const choices = Object.keys(SPANS).map((text) => {
    const address = changed({ span: text, from: "", to: "" });
    return button(text, go(address), { "aria-pressed": String(text === span) });
  });
  const move = (/** @type {string} */ text, /** @type {string} */ label, /** @type {string} */ to) =>
    button(text, go(to), { "aria-label": label, title: label, onclick: go(to) });
  return html(
    "div",
    "toolbar",
    html("div", { class: "choices spans", role: "group", "aria-label": "Until now" }, ...choices),
    html(
      "div",
      "moves",
      move("←", "Earlier", zoomed(middle - length / 2, length)),
      move("−", "Zoom out", zoomed(middle, length * 2)),
      move("+", "Zoom in", zoomed(middle, length / 2)),
      move("→", "Later", zoomed(middle + length / 2, length)),
    ),
  );
}

/** @param {Period} shown @param {Summary} summary */
function caption({ from, to }, { simulated_until }) {
  const start = zoneAt(from) === zoneAt(to) ? localTime(from) : moment(from);
  const isSimulated = from < Date.parse(simulated_until ?? "");
  const times = html("p", "note quiet", `${start} to ${moment(to)}`);
  return html("div", "caption", times, isSimulated && simulationNote(simulated_until));
}

/** @param {Period} shown */
function ends({ from, to, span }) {
  const show = (/** @type {number} */ first, /** @type {number} */ end) =>
    amend(changed({ from: utc(first), to: utc(end), span: "" }));
  const fixed = { from: utc(from), to: utc(to) };
  return html(
    "div",
    "fields filters",
    timeField("From", from, (time) => time && show(time, time < to ? to : time + to - from)),
    timeField("To", to, (time) => time && show(time > from ? from : time - to + from, time)),
    ...downloadButton("history", { name: names(), ...fixed }),
    span && html("a", { href: changed({ ...fixed, span: "" }) }, "Hold this period, to send it"),
  );
}

/** @param {Line[]} lines @param {Period} shown @param {Summary} summary */
function chart(lines, { from, to }, { simulated_until }) {
  const simulatedUntil = Date.parse(simulated_until ?? "");
  const zoom = (/** @type {number} */ first, /** @type {number} */ end) =>
    location.assign(zoomed((first + end) / 2, end - first));
  const isUncertain = lines.some((line) => line.buckets?.some((it) => it.time_is_certain === false));
  const hasNumbers = lines.some((line) => line.buckets?.length !== 0 && !line.error);
  const key = lines.map(({ name }) => name).join();
  return html(
    "section",
    { class: "stack", "data-key": key },
    ...lines.map(heading),
    hasNumbers && plot({ lines, from, to, simulatedUntil, zoom }),
    isUncertain && html("p", "note warn", "For some of this, the gateway's clock was wrong."),
  );
}

/** Its name, and its extremes, each of which leads to the time round it. @param {Line} line */
function heading(line) {
  const { name, index, description, error, buckets = [] } = line;
  /** @param {string} label @param {"min" | "max"} end @param {number} sign */
  const extreme = (label, end, sign) => {
    const found = buckets.reduce((best, it) => (sign * it[end] > sign * best[end] ? it : best));
    // From afar it leads to that hour, and from there closer.
    const length = line.width * POINTS > 2 * HOUR ? Math.max(HOUR, line.width * 4) : line.width * 60;
    const href = zoomed(Date.parse(found.time) + line.width / 2, length);
    return html("a", { href, "aria-label": `${label} ${name}` }, `${label} `, figureText(line, found[end]));
  };
  const hasExtremes = buckets.length > 0 && line.type !== "boolean";
  const remove = () => location.assign(changed({ name: names().filter((other) => other !== name) }));
  const empty = line.buckets?.length === 0 && "It had no good number in this period.";
  return html(
    "div",
    { class: "line", "data-key": name },
    html("span", `swatch line-${index}`),
    html("div", "name", html("h2", "", name), description && html("div", "note quiet", description)),
    html(
      "div",
      "extremes",
      ...(hasExtremes ? [extreme("Lowest", "min", -1), extreme("Highest", "max", 1)] : []),
      error ? html("span", "bad", sentence(error)) : empty && html("span", "quiet", empty),
    ),
    button("×", remove, { "aria-label": `Remove ${name}`, title: "Remove" }),
  );
}

/** @param {Line[]} lines @param {Period} shown @param {Summary} summary */
function events(lines, { from, to }, { api }) {
  if (!api) return null;
  const entries = lines.flatMap((line) => line.entries).sort((a, b) => b.time.localeCompare(a.time));
  const href = addressOf("journal", { from: utc(from), to: utc(to) });
  const section = card(
    "Writes and alarms",
    [html("a", { href }, "All that happened then")],
    entries.length ? entryTable(entries) : html("p", "quiet", "None of these values had any."),
    lines.some((line) => line.hasMoreEntries) &&
      html("p", "warn", `Only the last ${MOST_ENTRIES} of each value are listed and marked.`),
  );
  section.setAttribute("data-key", "events");
  return section;
}

/** Adds a value. */
function picker() {
  const [search, chosen] = [parameter("search"), names()];
  if (chosen.length >= MOST_NAMES) return null;
  const query = { search: search.trim(), polled: "true", limit: "30" };
  const found = candidates.get(query, state.edition, "any").value?.definitions;
  const others = found?.filter(({ name, history }) => history && !chosen.includes(name));
  const links = others?.map(({ name }) => {
    const href = changed({ name: [...chosen, name] });
    return html("a", { href, "data-key": name, "aria-label": `Add ${name}` }, name);
  });
  const box = searchBox("Search the values", search, (search) => amend(changed({ search })));
  const section = card(
    chosen.length ? "Add a value" : "Choose a value",
    [],
    html("div", { class: "toolbar", role: "search" }, box),
    links?.length === 0 && html("p", "quiet", "No value with a history matches."),
    html("div", "chips", ...(links ?? [])),
  );
  section.setAttribute("data-key", "picker");
  return section;
}
