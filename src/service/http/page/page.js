// Draws status.json once a second. What the gateway says only ever becomes text nodes.

/**
 * The fields are explained in docs/metrics.md.
 * @typedef {number | null} Reading
 * @typedef {{age_seconds: number, load: Reading, response_seconds: Reading}} Point
 * @typedef {{baud: number, load: Reading, round_seconds: Reading, longest_round_seconds: Reading,
 *   missed_turns: number, bad_frames: number}} Bus
 * @typedef {{port: number, kind: string, address: number, place: string, up: boolean,
 *   pending: number, transactions: number, failures: number, response_seconds: Reading,
 *   bus: Bus | null, history: Point[]}} Port
 * @typedef {{port: number, address: number, endpoint: string | null, up: boolean | null}} Peer
 * @typedef {{age_seconds: number, result: string, text: string}} Outcome
 * @typedef {{node: string, transactions: number, failures: number, last: Outcome | null}} Seen
 * @typedef {Outcome & {client: string, node: string, request: string, took_seconds: number,
 *   count: number}} Transaction
 * @typedef {{name: string, value: string | null, problem: string | null,
 *   age_seconds: Reading}} Variable
 * @typedef {{version: string, uptime_seconds: number, problems: string[], ports: Port[],
 *   peers: Peer[], nodes: Seen[], variables: Variable[],
 *   transactions: Transaction[], errors: Transaction[]}} Status
 * @typedef {Node | string} Content
 */

const PAUSE_MS = 1000;
const PATIENCE_MS = 4000;
const CHART_SECONDS = 180;

/**
 * The page from top to bottom. Each entry gives the cards of one row.
 * @type {((status: Status) => Element[])[]}
 */
const ROWS = [
  ({ ports }) => ports.map(portCard),
  ({ ports }) => [
    ...chart("Bus load", ports.filter((it) => it.bus), "load", percent, 0.1),
    ...chart("Response time", ports.filter((it) => it.transactions), "response_seconds", ms, 0.001),
  ],
  ({ variables }) => [
    table("Variables", variables, "None is polled.", {
      Name: (it) => it.name,
      Value: (it) => it.value ?? html("span", "bad", it.problem ?? ""),
      Read: (it) => (it.age_seconds === null ? "never" : `${span(Math.floor(it.age_seconds))} ago`),
    }),
  ],
  ({ nodes, peers }) => [
    table("Nodes seen", nodes, "No node has replied yet.", {
      Node: (it) => it.node,
      Transactions: (it) => count(it.transactions),
      Failed: (it) => count(it.failures),
      Asked: (it) => (it.last ? ago(it.last) : "not yet"),
      Outcome: (it) => (it.last ? outcome(it.last) : "–"),
    }),
    table("Peers", peers, "None are configured.", {
      Peer: (it) => `${it.port}.${it.address}`,
      At: (it) => it.endpoint ?? "it calls us",
      State: (it) => badge(it.up),
    }),
  ],
  ({ errors }) => [
    table("Latest errors", errors, "None.", { ...TRANSACTION, Times: (it) => count(it.count) }),
  ],
  ({ transactions }) => [table("Latest transactions", transactions, "None yet.", TRANSACTION)],
];

/** @type {Record<string, (it: Transaction) => Content>} */
const TRANSACTION = {
  When: ago,
  Client: (it) => it.client,
  Request: (it) => `${it.request} at ${it.node}`,
  Took: (it) => ms(it.took_seconds),
  Outcome: outcome,
};

/** @param {number} number */
const count = (number) => number.toLocaleString("en");
/** @param {number} number */
const rounded = (number) => number.toLocaleString("en", { maximumSignificantDigits: 3 });
/** @param {Reading} seconds */
const ms = (seconds) => (seconds === null ? "–" : `${rounded(seconds * 1000)} ms`);
/** @param {Reading} share */
const percent = (share) => (share === null ? "–" : `${Math.round(share * 100)} %`);

/** @param {number} seconds */
function span(seconds) {
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

/** @param {Outcome} it */
function ago(it) {
  return it.age_seconds ? `${span(it.age_seconds)} ago` : "now";
}

/** @param {string} tag @param {string} className @param {Content[]} content */
function html(tag, className, ...content) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...content);
  return element;
}

/** @param {string} tag @param {Record<string, string>} attributes @param {Node[]} content */
function svg(tag, attributes, ...content) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...content);
  return element;
}

/** @param {Outcome} it */
function outcome(it) {
  return html("span", { ok: "good", refused: "warn" }[it.result] ?? "bad", it.text);
}

/** @param {boolean | null} up */
function badge(up) {
  if (up === null) return html("span", "badge quiet", "not asked yet");
  return up ? html("span", "badge good", "up") : html("span", "badge bad", "down");
}

/** @param {string} title @param {Content[]} beside @param {Content[]} content */
function card(title, beside, ...content) {
  return html("section", "", html("div", "title", html("h2", "", title), ...beside), ...content);
}

/** @param {Port} port */
function portCard({ bus, ...port }) {
  const facts = Object.entries({
    Transactions: count(port.transactions),
    Failed: count(port.failures),
    Pending: count(port.pending),
    Response: ms(port.response_seconds),
    ...(bus && {
      Load: percent(bus.load),
      "Token round": ms(bus.round_seconds),
      "Longest round": ms(bus.longest_round_seconds),
      "Missed turns": count(bus.missed_turns),
      "Bad frames": count(bus.bad_frames),
    }),
  }).map(([name, value]) => html("div", "", html("dt", "", name), html("dd", "", value)));
  const medium = bus ? `Bus at ${count(bus.baud)} bit/s` : port.kind.toUpperCase();
  const about = html("p", "quiet", `${medium} · ${port.place} · address ${port.address}`);
  return card(`Port ${port.port}`, [badge(port.up)], about, html("dl", "", ...facts));
}

/**
 * @template T
 * @param {string} title @param {T[]} items @param {string} otherwise
 * @param {Record<string, (item: T) => Content>} columns
 */
function table(title, items, otherwise, columns) {
  if (!items.length) return card(title, [], html("p", "quiet", otherwise));
  const head = html("tr", "", ...Object.keys(columns).map((name) => html("th", "", name)));
  const rows = items.map((item) => {
    const cells = Object.entries(columns).map(([name, content]) => {
      const cell = html("td", "", content(item));
      cell.dataset.label = name;
      return cell;
    });
    return html("tr", "", ...cells);
  });
  return card(title, [], html("table", "", html("thead", "", head), html("tbody", "", ...rows)));
}

/**
 * A line for each port, on a scale that reaches at least `least`. No ports, no chart.
 * @param {string} title @param {Port[]} ports @param {"load" | "response_seconds"} field
 * @param {(value: number) => string} format @param {number} least
 */
function chart(title, ports, field, format, least) {
  if (!ports.length) return [];
  const most = Math.max(least, ...ports.flatMap((port) => port.history.map((it) => it[field] ?? 0)));
  const decade = 10 ** Math.floor(Math.log10(most));
  const top = decade * ([1, 2, 4, 6, 8].find((it) => it * decade >= most) ?? 10);
  const colour = (/** @type {Port} */ it) => `line-${(it.port - 1) % 4}`;
  const lines = ports.map((port) => {
    const points = port.history.filter((it) => it.age_seconds <= CHART_SECONDS);
    const steps = points.map(({ age_seconds, [field]: value }, index) => {
      if (value === null) return "";
      const place = `${CHART_SECONDS - age_seconds} ${100 - (100 * value) / top}`;
      return typeof points[index - 1]?.[field] === "number" ? `L${place}` : `M${place}h0`;
    });
    return svg("path", { class: colour(port), d: steps.join("") });
  });
  const grid = [0, 50, 100].map((y) => `M0 ${y}H${CHART_SECONDS}`).join("");
  const frame = { viewBox: `0 0 ${CHART_SECONDS} 100`, preserveAspectRatio: "none" };
  const labels = (/** @type {string[]} */ texts) => texts.map((it) => html("span", "", it));
  const plot = html(
    "div",
    "chart quiet",
    html("div", "scale", ...labels([top, top / 2, 0].map(format))),
    svg("svg", { ...frame, role: "img", "aria-label": title }, svg("path", { class: "grid", d: grid }), ...lines),
    html("div", "times", ...labels([`${span(CHART_SECONDS)} ago`, "now"])),
  );
  return [card(title, ports.map((it) => html("span", colour(it), `● port ${it.port}`)), plot)];
}

/**
 * Leaves alone what has not changed, so that a screen reader does not say it again.
 * @param {string} selector @param {Content[]} content
 */
function fill(selector, ...content) {
  const [element, fresh] = [document.querySelector(selector), html("div", "", ...content)];
  if (element?.innerHTML !== fresh.innerHTML) element?.replaceChildren(...fresh.childNodes);
}

/** @param {Status} status */
function draw(status) {
  const problems = status.problems.map((it) => html("p", "bad", it));
  fill("#about", `Version ${status.version} · running for ${span(status.uptime_seconds)}`);
  fill("#verdict", ...(problems.length ? problems : [html("p", "good", "Every port is up.")]));
  // Redrawing would take away what somebody is about to copy.
  if (getSelection()?.type === "Range") {
    fill("#about", "Paused while text is selected");
  } else {
    fill("main", ...ROWS.map((row) => html("div", "row", ...row(status))));
  }
}

let lastHeard = new Date();
for (;;) {
  const status = await fetch("status.json", { signal: AbortSignal.timeout(PATIENCE_MS) })
    .then((reply) => (reply.ok ? reply.json() : null))
    .catch(() => null);
  document.body.classList.toggle("stale", !status);
  if (status) {
    lastHeard = new Date();
    draw(status);
  } else {
    const since = lastHeard.toLocaleString();
    fill("#verdict", html("p", "bad", `The gateway has not answered since ${since}. Still trying.`));
  }
  await new Promise((resume) => setTimeout(resume, PAUSE_MS));
}
