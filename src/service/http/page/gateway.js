// The Gateway view: ports, peers and traffic, from status.json.

/**
 * @import { Content } from "./dom.js"
 * @import { Outcome, Port, Status, Transaction, View } from "./types.js"
 */
import { chart } from "./chart.js";
import { html } from "./dom.js";
import { ago, count, milliseconds, percent, span } from "./format.js";
import { badge, card, table } from "./parts.js";
import { Remote } from "./remote.js";
import { isLive, state } from "./state.js";

/** @type {Remote<Status>} */
const status = new Remote("status.json");
/** When the status that is shown was asked for. */
let asked = 0;

/** @param {number} stamp */
export const gatewayStatus = (stamp) => status.get({ variables: "none" }, stamp).value;

/** @type {Record<string, (transaction: Transaction) => Content>} */
const TRANSACTION = {
  When: (transaction) => ago(transaction.age_seconds),
  Client: (transaction) => transaction.client,
  Request: (transaction) => `${transaction.request} at ${transaction.node}`,
  Took: (transaction) => milliseconds(transaction.took_seconds),
  Outcome: outcome,
};

/**
 * The view from top to bottom. Each entry gives the cards of one row.
 * @type {((status: Status) => Content[])[]}
 */
const ROWS = [
  ({ ports }) => ports.map(portCard),
  ({ ports }) => [
    chart(
      "Bus load",
      ports.filter((port) => port.bus),
      "load",
      percent,
      0.1,
    ),
    chart(
      "Response time",
      ports.filter((port) => port.transactions),
      "response_seconds",
      milliseconds,
      0.001,
    ),
  ],
  ({ nodes, peers }) => [
    tableCard("Nodes seen", nodes, "No node has replied yet.", {
      Node: (seen) => seen.node,
      Transactions: (seen) => count(seen.transactions),
      Failed: (seen) => count(seen.failures),
      Asked: (seen) => (seen.last ? ago(seen.last.age_seconds) : "not yet"),
      Outcome: (seen) => (seen.last ? outcome(seen.last) : "–"),
    }),
    tableCard("Peers", peers, "None are configured.", {
      Peer: (peer) => `${peer.port}.${peer.address}`,
      At: (peer) => peer.endpoint ?? "it calls us",
      State: (peer) => upBadge(peer.up),
    }),
  ],
  ({ errors }) => [
    tableCard("Latest errors", errors, "None.", {
      ...TRANSACTION,
      Times: (error) => count(error.count),
    }),
  ],
  ({ transactions }) => [tableCard("Latest transactions", transactions, "None yet.", TRANSACTION)],
];

/** New rows would take away what somebody is about to copy. */
const isPaused = () => getSelection()?.type === "Range";

/** @type {View} */
export const gatewayView = {
  tab: "gateway",
  draw() {
    if (!isPaused()) asked = state.heard;
    const shown = gatewayStatus(asked);
    if (!shown) return [];
    const about = `Version ${shown.version} · running for ${span(shown.uptime_seconds)}`;
    const rows = ROWS.map((row) => html("div", "row figures", ...row(shown)));
    return [html("p", "quiet", isPaused() ? "Paused while text is selected" : about), ...rows];
  },
};

/** @param {Outcome} outcome */
function outcome({ result, text }) {
  return html("span", { ok: "good", refused: "warn" }[result] ?? "bad", text);
}

/** @param {boolean | null} up */
function upBadge(up) {
  if (!isLive()) return badge("quiet", "unknown");
  if (up === null) return badge("quiet", "not asked lately");
  return up ? badge("good", "up") : badge("bad", "down");
}

/** @param {Port} port */
function portCard({ bus, ...port }) {
  const facts = Object.entries({
    Transactions: count(port.transactions),
    Failed: count(port.failures),
    Pending: count(port.pending),
    Response: milliseconds(port.response_seconds),
    ...(bus && {
      Load: percent(bus.load),
      "Token round": milliseconds(bus.round_seconds),
      "Longest round": milliseconds(bus.longest_round_seconds),
      "Missed turns": count(bus.missed_turns),
      "Bad frames": count(bus.bad_frames),
    }),
  }).map(([name, value]) => html("div", "", html("dt", "", name), html("dd", "", value)));
  const role = port.listen_only ? "only listens" : `address ${port.address}`;
  const medium = bus ? `Bus at ${count(bus.baud)} bit/s` : port.kind.toUpperCase();
  const about = html("p", "quiet", `${medium} · ${port.place} · ${role}`);
  return card(`Port ${port.port}`, [upBadge(port.up)], about, html("dl", "facts", ...facts));
}

/**
 * @template T
 * @param {string} title @param {T[]} items @param {string} otherwise
 * @param {Record<string, (item: T) => Content>} columns
 */
function tableCard(title, items, otherwise, columns) {
  return card(title, [], items.length ? table(items, columns) : html("p", "quiet", otherwise));
}
