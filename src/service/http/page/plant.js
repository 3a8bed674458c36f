// The Plant view: values by node. The gateway searches and pages, so its size does not matter here.

/** @import { Definition, PlantNode, Summary, View } from "./types.js" */
import { addressOf, amend, parameter, place, queryOf } from "./address.js";
import { html } from "./dom.js";
import { count, counted } from "./format.js";
import { nodeBadge, nodeLink } from "./nodes.js";
import { button, card, choice, searchBox } from "./parts.js";
import { attemptBlock, readButton } from "./reader.js";
import { alarmBadge, readingBlock, reasonWords } from "./reading.js";
import { isLive, state } from "./state.js";
import { loadTrends, trendLine } from "./trend.js";
import { beginWrite } from "./write.js";

const PAGE_SIZE = 100;

/** What each of the toolbar's buttons asks of the gateway. @type {Record<string, object>} */
const SHOWN = { bad: { quality: "bad", polled: "true" }, alarms: { alarm: "true" } };

const offset = () => Math.max(0, Math.floor(Number(parameter("offset"))) || 0);

/** This view's address, with a change. @param {Record<string, string>} change */
function changed(change) {
  return addressOf("plant", { ...Object.fromEntries(place().parameters), offset: "", ...change });
}

function query() {
  return {
    order: "node",
    limit: String(PAGE_SIZE),
    offset: String(offset()),
    search: parameter("search").trim(),
    node: parameter("node"),
    reason: parameter("reason"),
    ...SHOWN[parameter("show")],
  };
}

/** @type {View} */
export const plantView = {
  tab: "plant",
  query,
  draw(summary) {
    if (summary.variables === 0) {
      const advice =
        "Give a [[node]] a poll, or add a [[variable]] to the gateway's file, and its values show here.";
      return [card("No variables yet", [], html("p", "quiet", advice))];
    }
    const isAnswered = state.query === queryOf(query());
    // The page that was shown is gone when enough bad values have recovered.
    if (isAnswered && offset() > 0 && !state.definitions.length) {
      queueMicrotask(() => amend(changed({})));
    }
    loadTrends();
    const cards = state.nodes.map((node) => nodeCard(node, summary));
    return [toolbar(summary), html("div", "cards", ...cards), pager(summary, isAnswered)];
  },
};

/** @param {Summary} summary */
function toolbar({ variables, bad, alarms, reasons }) {
  const live = (/** @type {number} */ number) => (isLive() ? count(number) : "?");
  const shown = { "": `All ${count(variables)}`, alarms: `Alarms ${live(alarms)}`, bad: `Bad ${live(bad)}` };
  const buttons = Object.entries(shown).map(([show, text]) => {
    return button(text, () => location.assign(changed({ show, reason: "" })), {
      "aria-pressed": String(parameter("show") === show),
    });
  });
  const [node, reason] = [parameter("node"), parameter("reason")];
  const counts = Object.entries({ ...(reason && { [reason]: 0 }), ...reasons }).sort();
  const byReason = counts.map(([code, number]) => [code, `${reasonWords(code)} (${live(number)})`]);
  return html(
    "div",
    { class: "toolbar", role: "search" },
    searchBox("Search the values", parameter("search"), (search) => amend(changed({ search }))),
    html("div", "choices", ...buttons),
    parameter("show") === "bad" &&
      choice("Reason", [["", "any reason"], ...byReason], reason, (reason) => {
        amend(changed({ reason }));
      }),
    node && html("p", "", `Only node ${node}. `, html("a", { href: "#plant" }, "Show every node")),
  );
}

/** @param {PlantNode} node @param {Summary} summary */
function nodeCard(node, summary) {
  const variables = state.definitions.filter((variable) => variable.node === node.route);
  const about = [node.name && node.route, node.type].filter(Boolean).join(" · ");
  const section = card(
    nodeLink(node),
    [html("span", "quiet", about), nodeBadge(node)],
    html("ul", "rows", ...variables.map((variable) => row(variable, summary))),
  );
  section.setAttribute("data-key", node.route);
  return section;
}

/** @param {Definition} variable @param {Summary} summary */
function row(variable, { api }) {
  const { name, description, type, writable } = variable;
  const reading = state.readings.get(name);
  const isPolled = variable.poll_seconds !== null;
  // What was read before a reload gave the name another meaning is not shown after it.
  const target = { name, meaning: variable };
  const change = button("Change", () => beginWrite(variable), {
    unavailable: !isLive(),
    "aria-label": `Change ${name}`,
  });
  const chart = { href: variable.history && addressOf("history", { name }) };
  const actions = [!isPolled && readButton(target, variable.read_has_effect), writable && change];
  return html(
    "li",
    { class: reading?.alarm && isLive() ? "variable alarm" : "variable", "data-key": name },
    html(
      "div",
      "name",
      html("div", "", variable.history ? html("a", chart, name) : name),
      description && html("div", "note quiet", description),
      reading && alarmBadge(reading, variable),
    ),
    html("a", { ...chart, tabindex: variable.history && -1 }, trendLine(variable)),
    (!isPolled && attemptBlock(target, type, writable)) ||
      (reading && readingBlock(reading, variable)),
    api && html("div", "actions", ...actions),
  );
}

/** @param {Summary} summary @param {boolean} isAnswered */
function pager({ matching, variables }, isAnswered) {
  const line = (/** @type {string} */ text) => html("p", { class: "quiet", role: "status" }, text);
  if (matching === 0) {
    const isNarrowed = ["search", "node", "reason"].some((name) => parameter(name).trim());
    const allClear = { bad: "No value is bad.", alarms: "There is no alarm." }[parameter("show")];
    const isKnown = isAnswered && isLive();
    return html("div", "pager", isKnown && line((!isNarrowed && allClear) || "No value matches."));
  }
  if (matching <= PAGE_SIZE) {
    const part = matching < variables ? `${count(matching)} of ` : "";
    return html("div", "pager", line(part + counted(variables, "value")));
  }
  const [first, end] = [offset(), Math.min(offset() + PAGE_SIZE, matching)];
  const turn = (/** @type {number} */ to) => () => {
    location.assign(changed({ offset: to > 0 ? String(to) : "" }));
  };
  return html(
    "div",
    "pager",
    button("Previous", turn(first - PAGE_SIZE), { unavailable: first === 0 }),
    line(`${count(first + 1)} to ${count(end)} of ${count(matching)}`),
    button("Next", turn(end), { unavailable: end === matching }),
  );
}
