// The Plant view: values by node. The gateway searches and pages, so its size does not matter here.

/** @import { Plant, PlantNode, Variable, View } from "./types.js" */
import { html } from "./dom.js";
import { count, counted } from "./format.js";
import { nodeBadge, nodeLink } from "./nodes.js";
import { button, card, searchBox } from "./parts.js";
import { attemptBlock, readButton } from "./reader.js";
import { readingBlock } from "./reading.js";
import { isLive, place, redraw, refresh, state } from "./state.js";
import { trendLine } from "./trend.js";
import { beginWrite } from "./write.js";

const PAGE_SIZE = 100;

/** What the user has asked to see. The address may narrow it to one node. */
const filter = { search: "", onlyBad: false, offset: 0 };
const chosenNode = () => place().parameters.get("node");

/** @param {Partial<typeof filter>} change */
function show(change) {
  Object.assign(filter, { offset: 0 }, change);
  redraw();
  refresh();
}

/** @type {View} */
export const plantView = {
  tab: "plant",
  query() {
    const node = chosenNode();
    return {
      limit: String(PAGE_SIZE),
      offset: String(filter.offset),
      search: filter.search.trim(),
      ...(filter.onlyBad && { quality: "bad" }),
      ...(node && { node }),
    };
  },
  async load() {
    // The page that was shown is gone when enough bad values have recovered.
    if (filter.offset > 0 && !state.plant?.variables.length) show({});
  },
  draw(plant) {
    if (plant.total === 0) {
      const advice =
        "Give a [[node]] a poll, or add a [[variable]] to the gateway's file, and its values show here.";
      return [card("No variables yet", [], html("p", "quiet", advice))];
    }
    return [toolbar(plant), html("div", "cards", ...nodeCards(plant)), pager(plant)];
  },
};

/** @param {Plant} plant */
function toolbar(plant) {
  const choice = (/** @type {string} */ text, /** @type {boolean} */ onlyBad) => {
    return button(text, () => show({ onlyBad }), {
      "aria-pressed": String(filter.onlyBad === onlyBad),
    });
  };
  const node = chosenNode();
  const bad = isLive() ? count(plant.bad) : "?";
  return html(
    "div",
    { class: "toolbar", role: "search" },
    searchBox("Search the values", filter.search, (search) => show({ search })),
    html("div", "choices", choice(`All ${count(plant.total)}`, false), choice(`Bad ${bad}`, true)),
    node && html("p", "", `Only node ${node}. `, html("a", { href: "#plant" }, "Show every node")),
  );
}

/** @param {Plant} plant */
function nodeCards(plant) {
  /** @type {Map<string, Variable[]>} */
  const groups = new Map();
  for (const variable of plant.variables) {
    groups.set(variable.node, [...(groups.get(variable.node) ?? []), variable]);
  }
  const nodes = new Map(plant.nodes.map((node) => [node.route, node]));
  return [...groups].map(([route, variables]) => {
    const node = nodes.get(route) ?? {
      route,
      name: null,
      type: null,
      online: null,
      variables: 0,
      bad: 0,
    };
    const rows = variables.map((variable) => row(variable, plant));
    const section = card(nodeLink(node), besideName(node), html("ul", "rows", ...rows));
    section.setAttribute("data-key", route);
    return section;
  });
}

/** @param {PlantNode} node */
function besideName(node) {
  const about = [node.name && node.route, node.type].filter(Boolean).join(" · ");
  return [html("span", "quiet", about), nodeBadge(node)];
}

/** @param {Variable} variable @param {Plant} plant */
function row(variable, plant) {
  const { name, description, type, polled } = variable;
  const change = () => {
    return button("Change", () => beginWrite(variable), {
      unavailable: !isLive(),
      "aria-label": `Change ${name}`,
    });
  };
  const actions = [
    !polled && readButton({ name }, variable.read_has_effect),
    variable.writable && change(),
  ];
  return html(
    "li",
    { class: "variable", "data-key": name },
    html(
      "div",
      "name",
      html("div", "", name),
      description && html("div", "note quiet", description),
    ),
    trendLine(variable, plant.trend_seconds),
    (!polled && attemptBlock({ name }, type)) || readingBlock(variable, type, polled),
    plant.api && html("div", "actions", ...actions),
  );
}

/** @param {Plant} plant */
function pager({ matching, total }) {
  const { offset, search, onlyBad } = filter;
  const line = (/** @type {string} */ text) => html("p", { class: "quiet", role: "status" }, text);
  if (matching === 0) {
    const isAllGood = onlyBad && !search.trim() && isLive();
    return html("div", "pager", line(isAllGood ? "No value is bad." : "No value matches."));
  }
  if (matching <= PAGE_SIZE) {
    return html(
      "div",
      "pager",
      line(`${matching < total ? `${count(matching)} of ` : ""}${counted(total, "value")}`),
    );
  }
  const end = Math.min(offset + PAGE_SIZE, matching);
  const turn = (/** @type {number} */ to) => () => {
    show({ offset: to });
    scrollTo(0, 0);
  };
  return html(
    "div",
    "pager",
    button("Previous", turn(offset - PAGE_SIZE), { unavailable: offset === 0 }),
    line(`${count(offset + 1)} to ${count(end)} of ${count(matching)}`),
    button("Next", turn(end), { unavailable: end === matching }),
  );
}
