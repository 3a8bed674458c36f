// The Nodes view: the nodes that the gateway knows of, and a scan for others.

/** @import { PlantNode, View } from "./types.js" */
import { html } from "./dom.js";
import { count } from "./format.js";
import { addressOf, badge, card, searchBox, table } from "./parts.js";
import { loadPorts, scanCard } from "./scan.js";
import { isLive, redraw, state } from "./state.js";

const MOST_ROWS = 200;
const ROUTE = /^\d+\.\d+(\.\d+\.\d+)*$/;

let search = "";

/** A link to a node's registers. @param {{route: string, name: string | null}} node */
export function nodeLink({ route, name }) {
  return html("a", { href: addressOf("node", { route }) }, name ?? `Node ${route}`);
}

/** @param {PlantNode} node */
export function nodeBadge({ online, bad }) {
  if (!isLive()) return badge("quiet", "unknown");
  if (online === false) return badge("bad", "offline");
  if (bad > 0) return badge("warn", `${count(bad)} bad`);
  return online ? badge("good", "online") : badge("quiet", "not polled");
}

/** A link to a node's values, if it has any. @param {PlantNode} node @param {string} text */
export function valuesLink({ route, variables }, text) {
  return variables > 0 && html("a", { href: addressOf("plant", { node: route }) }, text);
}

/** @type {View} */
export const nodesView = {
  tab: "nodes",
  async load() {
    if (state.plant?.api) await loadPorts();
  },
  draw(plant) {
    const box = searchBox("Search the nodes, or type a route", search, (text) => {
      search = text;
      redraw();
    });
    return [
      html("div", { class: "toolbar", role: "search" }, box),
      html("div", "row", list(plant.nodes), scanCard(plant)),
    ];
  },
};

/** @param {PlantNode[]} nodes */
function list(nodes) {
  const wanted = search.trim().toLowerCase();
  const matches = (/** @type {PlantNode} */ node) => {
    return [node.name, node.route, node.type].some((text) => text?.toLowerCase().includes(wanted));
  };
  const found = nodes.filter(matches);
  const isOtherRoute = ROUTE.test(wanted) && !nodes.some((node) => node.route === wanted);
  /** @type {Record<string, (node: PlantNode) => import("./dom.js").Content>} */
  const columns = {
    Name: nodeLink,
    Route: (node) => node.route,
    Type: (node) => node.type ?? "–",
    Values: (node) => valuesLink(node, count(node.variables)) || "–",
    State: nodeBadge,
  };
  const none = nodes.length
    ? "No node of the gateway's file matches."
    : "The gateway's file names no node.";
  return card(
    "Nodes",
    [],
    found.length
      ? table(found.slice(0, MOST_ROWS), columns, (node) => node.route)
      : html("p", "quiet", none),
    found.length > MOST_ROWS &&
      html("p", "quiet", `Search to see the other ${count(found.length - MOST_ROWS)}.`),
    isOtherRoute &&
      html("p", "", "Open ", nodeLink({ route: wanted, name: `the node at ${wanted}` })),
  );
}
