// Finds the nodes on a port, by asking one address after another for its device number.

/**
 * @import { Plant, Port, Reading, Status } from "./types.js"
 * @typedef {{route: string, deviceNumber: number}} Find
 * @typedef {object} Scan
 * @property {number[]} addresses
 * @property {number} asked How many of them are done.
 * @property {Find[]} found
 * @property {Map<string, number[]>} refusals The addresses that gave each error.
 * @property {"running" | "stopping" | "ended"} phase
 * @property {string | null} error Why it broke off.
 */
import { explain, get, read } from "./api.js";
import { html } from "./dom.js";
import { counted, sentence } from "./format.js";
import { addressOf, button, card, field, form, table } from "./parts.js";
import { isLive, redraw } from "./state.js";

const LAST_ADDRESS = 125;
/** Every node has this register, and reading it has no effect. */
const DEVICE_NUMBER = "Service.DeviceID.DeviceNumber";
/** The status for an address that a UDP or QUIC port does not list. */
const NO_SUCH_PEER = "38 ";

/** @type {Port[]} */
let ports = [];
/** The latest scan. It goes on while another view is shown. @type {Scan | null} */
let scan = null;

export async function loadPorts() {
  /** @type {Status} */
  const status = await get("status.json", { variables: "none" });
  ports = status.ports.filter((port) => port.kind !== "modbus");
}

const canStart = () => isLive() && ports.length > 0 && (!scan || scan.phase === "ended");

/** @param {Record<string, string>} fields */
async function run(fields) {
  const port = ports.find((candidate) => String(candidate.port) === fields.port);
  if (!port || !canStart()) return;
  const [first, last] = [Number(fields.first), Number(fields.last)].sort(
    (one, other) => one - other,
  );
  const range = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  const addresses = range.filter((address) => address !== port.address);
  scan = { addresses, asked: 0, found: [], refusals: new Map(), phase: "running", error: null };
  for (const address of addresses) {
    redraw();
    try {
      note(
        scan,
        port.port,
        address,
        await read({ route: `${port.port}.${address}`, name: DEVICE_NUMBER }),
      );
    } catch (error) {
      scan.error = explain(error);
    }
    if (scan.error) break;
    scan.asked += 1;
    if (scan.phase === "stopping") break;
  }
  scan.phase = "ended";
  redraw();
}

/** @param {Scan} scan @param {number} port @param {number} address @param {Reading} reading */
function note(scan, port, address, reading) {
  const deviceNumber = reading.value ?? reading.suspect_value;
  const problem = reading.problem ?? "an error";
  if (typeof deviceNumber === "number") {
    scan.found.push({ route: `${port}.${address}`, deviceNumber });
  } else if (reading.reason === "port_down") {
    scan.error = `port ${port} is down`;
  } else if (reading.reason !== "no_response" && !problem.startsWith(NO_SUCH_PEER)) {
    scan.refusals.set(problem, [...(scan.refusals.get(problem) ?? []), address]);
  }
}

function stop() {
  if (scan?.phase === "running") scan.phase = "stopping";
  redraw();
}

/** @param {Plant} plant */
export function scanCard(plant) {
  if (!plant.api) {
    return card(
      "Scan",
      [],
      html("p", "quiet", "This address is read-only. Scan from the address under [api]."),
    );
  }
  // Other ports get a new list, since adding to the old one would move its choice.
  const choices = ports.map(({ port }) => port).join();
  const address = (/** @type {string} */ name, /** @type {number} */ value) => {
    return html("input", {
      name,
      value,
      type: "number",
      min: 1,
      max: LAST_ADDRESS,
      required: true,
    });
  };
  const options = ports.map(({ port, kind, bus }) => {
    return html("option", { value: port }, `${port} (${bus ? "bus" : kind.toUpperCase()})`);
  });
  const controls = form(
    { class: "fields" },
    run,
    field("Port", html("select", { name: "port", "data-key": choices }, ...options)),
    field("From", address("first", 1)),
    field("To", address("last", LAST_ADDRESS)),
    html("button", { class: "primary", "aria-disabled": !canStart() && "true" }, "Scan"),
    button("Stop", stop, { unavailable: scan?.phase !== "running" }),
  );
  const about = html("p", "quiet", "Asks each address for its device number. Nothing is written.");
  return card("Scan", [], about, controls, scan && findings(scan, plant));
}

/** @param {Scan} scan @param {Plant} plant */
function findings({ addresses, asked, found, refusals, phase, error }, plant) {
  const ending = asked === addresses.length ? "Finished" : "Stopped";
  const progress = `${asked} of ${addresses.length} addresses asked, ${counted(found.length, "node")} found.`;
  const typeOf = (/** @type {Find} */ find) =>
    plant.types.find((type) => type.device_number === find.deviceNumber)?.name;
  const declared = (/** @type {Find} */ find) =>
    plant.nodes.find((node) => node.route === find.route);
  /** @type {Record<string, (find: Find) => import("./dom.js").Content>} */
  const columns = {
    Route(find) {
      const type = declared(find)?.type ? null : typeOf(find);
      return html(
        "a",
        { href: addressOf("node", { route: find.route, ...(type && { type }) }) },
        find.route,
      );
    },
    Device: (find) => typeOf(find) ?? `number ${find.deviceNumber}`,
    Name: (find) => declared(find)?.name ?? html("span", "quiet", "none given"),
  };
  const refused = [...refusals].map(([problem, where]) => {
    const who = where.length > 5 ? `${where.length} addresses` : `Address ${where.join(", ")}`;
    return html("p", "note quiet", `${who}: ${problem}.`);
  });
  return html(
    "div",
    "stack",
    html("progress", { max: addresses.length || 1, value: asked, "aria-label": "Addresses asked" }),
    html(
      "p",
      { role: "status", "aria-busy": String(phase !== "ended") },
      phase === "ended" ? `${ending}: ${progress}` : progress,
    ),
    error && html("p", "bad", sentence(error)),
    found.length > 0 && table(found, columns, (find) => find.route),
    ...refused,
  );
}
