// The Nodes view: the nodes that the gateway knows of, and a scan for others.

/** @import { PlantNode, View } from "./types.js" */
import { addressOf, amend, parameter } from "./address.js";
import { html } from "./dom.js";
import { count, counted } from "./format.js";
import { badge, card, searchBox, table } from "./parts.js";
import { Remote } from "./remote.js";
import { scanCard } from "./scan.js";
import { isLive, state } from "./state.js";

const MOST_ROWS = 200;
const ROUTE = /^\d+\.\d+(\.\d+\.\d+)*$/;

/** @type {Remote<{nodes: PlantNode[]}>} */
const nodeList = new Remote("api/v1/nodes");

/** Undefined until they have come. */
export const allNodes = () => nodeList.get({}, state.edition).value?.nodes;

/** A text as it is searched. @param {string} text */
const folded = (text) => text.toUpperCase().normalize("NFD").replace(/\p{M}/gu, "");

/** A link to a node's registers. @param {{route: string, name: string | null}} node */
export function nodeLink({ route, name }) {
  return html("a", { href: addressOf("node", { route }) }, name ?? `Node ${route}`);
}

/** @param {PlantNode} node */
export function nodeBadge({ online, bad, alarms }) {
  if (!isLive()) return badge("quiet", "unknown");
  if (online === false) return badge("bad", "offline");
  if (alarms > 0) return badge("bad", counted(alarms, "alarm"));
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
  draw(summary) {
    const box = searchBox("Search the nodes, or type a route", parameter("search"), (search) => {
      amend(addressOf("nodes", { search }));
    });
    const nodes = allNodes();
    return [
      html("div", { class: "toolbar", role: "search" }, box),
      html("div", "row", nodes ? list(nodes) : card("Nodes", []), scanCard(summary)),
    ];
  },
};

/** @param {PlantNode[]} nodes */
function list(nodes) {
  const wanted = folded(parameter("search").trim());
  const matches = (/** @type {PlantNode} */ { name, route, type, online }) => {
    return folded([name, route, type, online === false ? "offline" : ""].join(" ")).includes(wanted);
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
