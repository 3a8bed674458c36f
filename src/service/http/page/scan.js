// Finds the nodes on a port, by having the gateway identify one address after another.

/**
 * @import { Content } from "./dom.js"
 * @import { Finding, Port, Summary } from "./types.js"
 * @typedef {object} Scan
 * @property {number} port
 * @property {number[]} addresses
 * @property {Finding[]} findings One for each address that is done.
 * @property {"running" | "stopping" | "ended"} phase
 * @property {string | null} error Why it broke off.
 */
import { addressOf } from "./address.js";
import { explain, identify } from "./api.js";
import { html } from "./dom.js";
import { counted, sentence } from "./format.js";
import { gatewayStatus } from "./gateway.js";
import { button, card, choice, field, form, table } from "./parts.js";
import { isLive, onForget, redraw, state } from "./state.js";

const LAST_ADDRESS = 125;

/** Each `presence` that is neither a node nor a free address. */
const DOUBTS = {
  garbled: "the reply was garbled, as when two nodes share an address",
  port_down: "cannot be reached",
  timed_out: "no answer came in time",
  refused: "something is there, but has answered with an error",
};

/** What the form holds. It and the latest scan last while another view is shown. */
const chosen = { port: "", first: "1", last: String(LAST_ADDRESS) };
/** @type {Scan | null} */
let scan = null;

onForget(() => {
  stop();
  scan = null;
});

/** @param {Port} port */
async function run(port) {
  const [first, last] = [chosen.first, chosen.last].map(Number).sort((one, other) => one - other);
  const range = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  const addresses = range.filter((address) => address !== port.address);
  /** @type {Scan} */
  const own = (scan = { port: port.port, addresses, findings: [], phase: "running", error: null });
  try {
    for (const address of addresses) {
      if (own.phase !== "running") break;
      redraw();
      own.findings.push(await identify(`${port.port}.${address}`));
    }
  } catch (error) {
    own.error = explain(error);
  }
  own.phase = "ended";
  redraw();
}

function stop() {
  if (scan?.phase === "running") scan.phase = "stopping";
}

/** Why a port cannot be scanned, or null. @param {Port} port */
function obstacle({ port, up, listen_only }) {
  if (listen_only) return `Port ${port} only listens, so it cannot ask anything.`;
  return up ? null : `Port ${port} is down.`;
}

/** @param {Summary} summary */
export function scanCard({ api }) {
  if (!api) {
    const advice = "This address is read-only. Scan from the address under [api].";
    return card("Scan", [], html("p", "quiet", advice));
  }
  const ports = gatewayStatus(state.edition)?.ports.filter(({ kind }) => kind !== "modbus") ?? [];
  const port = ports.find(({ port }) => String(port) === chosen.port) ?? ports.at(0);
  const isIdle = !scan || scan.phase === "ended";
  const canStart = port && !obstacle(port) && isLive() && isIdle;
  const address = (/** @type {"first" | "last"} */ name) => {
    const oninput = (/** @type {{target: HTMLInputElement}} */ { target }) => {
      chosen[name] = target.value;
    };
    const limits = { type: "number", min: 1, max: LAST_ADDRESS, required: true };
    return html("input", { value: chosen[name], oninput, ...limits });
  };
  const options = ports.map(({ port, kind, bus }) => {
    return [String(port), `${port} (${bus ? "bus" : kind.toUpperCase()})`];
  });
  const choose = (/** @type {string} */ value) => {
    chosen.port = value;
    redraw();
  };
  const controls = form(
    { class: "fields" },
    () => canStart && run(port),
    field("Port", choice("Port", options, String(port?.port), choose)),
    field("From", address("first")),
    field("To", address("last")),
    html("button", { class: "primary", "aria-disabled": !canStart && "true" }, "Scan"),
    button("Stop", stop, { unavailable: scan?.phase !== "running" }),
  );
  const about = html("p", "quiet", "Asks each address what it is. Nothing is written.");
  const why = port && obstacle(port);
  return card("Scan", [], about, controls, why && html("p", "bad", why), scan && results(scan));
}

/** @param {Scan} scan */
function results({ port, addresses, findings, phase, error }) {
  const found = findings.filter(({ presence }) => presence === "found");
  const ending = findings.length === addresses.length ? "Finished" : "Stopped";
  const progress = `${findings.length} of ${addresses.length} addresses asked, ${counted(found.length, "node")} found.`;
  /** @type {Record<string, (finding: Finding) => Content>} */
  const columns = {
    Route({ address, type }) {
      const route = `${port}.${address}`;
      return html("a", { href: addressOf("node", { route, type: type ?? "" }) }, route);
    },
    Device({ device, type, is_of_declared_type: fits }) {
      if (fits !== false) return type ?? `number ${device}`;
      return html("span", "bad", `number ${device}, not the ${type ?? "device"} that the file says`);
    },
    Name: ({ name }) => name ?? html("span", "quiet", "none given"),
    Serial: ({ serial_number }) => serial_number || "–",
  };
  const doubts = Object.entries(DOUBTS).map(([presence, words]) => {
    const where = findings.filter((it) => it.presence === presence).map((it) => it.address);
    const who = where.length > 5 ? `${where.length} addresses` : `Address ${where.join(", ")}`;
    return where.length > 0 && html("p", "warn", `${who}: ${words}.`);
  });
  const missing = findings.filter((it) => it.name && it.presence !== "found" && !(it.presence in DOUBTS));
  return html(
    "div",
    "stack",
    html("progress", {
      max: addresses.length || 1,
      value: findings.length,
      "aria-label": "Addresses asked",
    }),
    html(
      "p",
      { role: "status", "aria-busy": String(phase !== "ended") },
      phase === "ended" ? `${ending}: ${progress}` : progress,
    ),
    error && html("p", "bad", sentence(error)),
    found.length > 0 && table(found, columns, ({ address }) => String(address)),
    ...doubts,
    ...missing.map((it) => html("p", "warn", `${it.name} (${port}.${it.address}) does not respond.`)),
  );
}
