// The Journal view: who changed what, and what else has happened.

/**
 * @import { Content } from "./dom.js"
 * @import { Definition, Entry, Journal, View } from "./types.js"
 */
import { addressOf, amend, parameter, place } from "./address.js";
import { html } from "./dom.js";
import { downloadButton } from "./download.js";
import { count, exact, localTime, moment, sentence, zoneAt } from "./format.js";
import { badge, button, card, choice, field, searchBox, table } from "./parts.js";
import { around, simulationNote, timeField, timeIn, utc } from "./period.js";
import { valueText } from "./reading.js";
import { Remote } from "./remote.js";
import { gatewayTime, state } from "./state.js";

const PAGE_SIZE = 100;
const REFRESH_MS = 5000;
const HOUR = 3600e3;

/** @type {Record<string, string>} */
const KINDS = {
  write: "Write",
  alarm: "Alarm",
  node: "Node",
  controller: "Controller",
  reload: "Reload",
  start: "Start",
  stop: "Stop",
};
/** @type {Record<string, "good" | "bad" | "warn">} */
const TONES = { done: "good", not_done: "bad", unknown: "warn" };

/** @type {Remote<Journal>} */
const pages = new Remote("api/v1/journal");
/** @type {Remote<{definitions: Definition[]}>} */
const suggestions = new Remote("api/v1/definitions");

/** This view's address, with a change. @param {Record<string, string>} change */
function changed(change) {
  return addressOf("journal", { ...Object.fromEntries(place().parameters), page: "", ...change });
}

/** @type {View} */
export const journalView = {
  tab: "journal",
  draw({ api, simulated_until }) {
    if (!api) {
      const advice = "This address only shows the plant. The journal is at the address under [api].";
      return [card("Journal", [], html("p", "quiet", advice))];
    }
    const [name, kind] = [parameter("name").trim(), parameter("kind")];
    const filter = { name, kind, from: parameter("from"), to: parameter("to") };
    const query = { ...filter, to: parameter("page") || filter.to, limit: String(PAGE_SIZE) };
    const { value, error } = pages.get(query, Math.floor(state.heard / REFRESH_MS));
    const none = name
      ? "Nothing matches. The name has to be the whole name of a value or a node."
      : "Nothing has happened that matches.";
    const content = value?.entries.length
      ? entryTable(value.entries)
      : html("p", "quiet", value ? none : "");
    return [
      filters(filter),
      error && html("p", "notice bad", sentence(error)),
      card("Journal", [], simulationNote(simulated_until), content),
      pager(value?.next),
    ];
  },
};

/** @param {Record<string, string>} filter */
function filters(filter) {
  const box = searchBox("Name", parameter("name"), (name) => amend(changed({ name })));
  box.setAttribute("list", "names");
  box.setAttribute("placeholder", "value or node");
  const known = suggestions.get({ search: filter.name, limit: "20" }, 0, "any").value?.definitions;
  const names = known?.map(({ name }) => html("option", { value: name })) ?? [];
  const kinds = choice("Kind", [["", "Any"], ...Object.entries(KINDS)], filter.kind, (kind) => {
    amend(changed({ kind }));
  });
  const end = (/** @type {string} */ label, /** @type {string} */ name) =>
    timeField(label, timeIn(name), (time) => amend(changed({ [name]: time ? utc(time) : "" })));
  return html(
    "div",
    { class: "fields filters", role: "search" },
    field("Name", box),
    html("datalist", { id: "names" }, ...names),
    field("Kind", kinds),
    end("From", "from"),
    end("To", "to"),
    ...downloadButton("journal", filter),
  );
}

/** @param {string | null | undefined} next */
function pager(next) {
  const turn = (/** @type {string} */ page) => () => location.assign(changed({ page }));
  return html(
    "div",
    "pager",
    parameter("page") && button("Newest", turn("")),
    next && button("Older", turn(next)),
  );
}

/** From what to what. @param {Entry} entry */
function change({ kind, old_value, value, unit, detail }) {
  const text = (/** @type {Entry["value"]} */ it) => {
    if (kind === "write") return valueText(it, unit, exact);
    if (kind === "start") return `version ${it}`;
    return it === "low" || it === "high" ? `too ${it}` : String(it).replaceAll("_", " ");
  };
  const isTrouble = ["low", "high", "offline", "port_down"].includes(String(value));
  return html(
    "div",
    "",
    old_value !== null && `${text(old_value)} → `,
    value !== null && html("strong", isTrouble && kind !== "write" ? "bad" : "", text(value)),
    detail && html("div", "note quiet", detail),
  );
}

/** @param {Entry} entry */
function when({ time, last_time, count: times, time_is_certain }) {
  const [first, last] = [time, last_time].map(Date.parse);
  const isInOtherZone = zoneAt(first) !== zoneAt(gatewayTime());
  return html(
    "div",
    "",
    html("time", "", isInOtherZone ? moment(first) : localTime(first)),
    times > 1 && html("div", "note quiet", `${count(times)} times, until ${localTime(last)}`),
    time_is_certain === false && html("div", "note warn", "the gateway's clock was wrong"),
  );
}

/** A value's name leads to its chart at that time. @param {Entry} entry */
function subject({ kind, name, time }) {
  if (!name || !["write", "alarm"].includes(kind)) return name;
  const href = addressOf("history", { name, ...around(Date.parse(time), HOUR) });
  return html("a", { href }, name);
}

/** @param {Entry[]} entries */
export function entryTable(entries) {
  /** @type {Record<string, (entry: Entry) => Content>} */
  const columns = {
    [`When (${zoneAt(gatewayTime())})`]: when,
    Kind: ({ kind }) => KINDS[kind] ?? kind,
    Name: subject,
    Change: change,
    Who: ({ who }) => who,
    Outcome: ({ outcome }) => outcome && badge(TONES[outcome] ?? "quiet", outcome.replace("_", " ")),
  };
  const rows = table(entries, columns, ({ time, kind, name }) => `${time} ${kind} ${name}`);
  return html("div", "entries", rows);
}
