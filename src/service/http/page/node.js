// One node's channels and registers, from its type. Opening this view reads nothing from the node.

/** @import { Channel, Layout, Register, Summary, View } from "./types.js" */
import { addressOf, amend, parameter } from "./address.js";
import { html } from "./dom.js";
import { counted, sentence } from "./format.js";
import { allNodes, nodeBadge, valuesLink } from "./nodes.js";
import { button, card, choice, field } from "./parts.js";
import { attemptBlock, readButton, readNow } from "./reader.js";
import { Remote } from "./remote.js";
import { isLive, redraw, state } from "./state.js";

/** @type {Remote<Layout>} */
const layouts = new Remote("api/v1/registers");
let isReadingAll = false;

/** The node that the address names, and the type that the user has chosen for it. */
function chosen() {
  const type = parameter("type");
  return { route: parameter("route"), ...(type && { type }) };
}

/** @type {View} */
export const nodeView = {
  tab: "nodes",
  draw(summary) {
    const { value: layout, error } = layouts.get(chosen(), state.edition);
    if (!layout) return [heading(layout), error && html("p", "notice bad", sentence(error))];
    const wanted = Number(parameter("channel"));
    const channel = layout.channels.find(({ number }) => number === wanted) ?? layout.channels[0];
    const browser = channel && [channelList(layout, channel), registers(channel, summary)];
    return [heading(layout), browser && html("div", "browser", ...browser)];
  },
};

/** @param {Layout | undefined} layout */
function heading(layout) {
  const { route } = chosen();
  const node = allNodes()?.find((node) => node.route === route);
  const types = layout?.types.map((name) => [name, name]) ?? [];
  const typeChoice = choice("Type", [["", "not known"], ...types], layout?.type ?? "", (type) => {
    amend(addressOf("node", { route, type }));
  });
  return html(
    "div",
    "heading",
    html("h2", "", html("a", { href: "#nodes" }, "Nodes"), " / ", node?.name ?? route),
    node?.name && html("span", "quiet", [route, node.type].filter(Boolean).join(" · ")),
    node && nodeBadge(node),
    node && valuesLink(node, counted(node.variables, "value")),
    types.length > 0 && field("Type", typeChoice),
  );
}

/** @param {Channel} channel */
const nameOf = ({ name, number, type }) => (name && name !== String(number) ? name : type);

/** @param {Layout} layout @param {Channel} current */
function channelList(layout, current) {
  const links = layout.channels.map((channel) => {
    const href = addressOf("node", { ...chosen(), channel: String(channel.number) });
    const number = html("span", "quiet", String(channel.number));
    return html(
      "a",
      { href, "aria-current": channel === current && "true" },
      number,
      " ",
      nameOf(channel),
    );
  });
  return html("nav", { class: "channels", "aria-label": "Channels" }, ...links);
}

/** @param {Register} register */
const targetOf = (register) => ({ ...chosen(), name: register.path });

/** One at a time. @param {Register[]} harmless */
async function readAll(harmless) {
  isReadingAll = true;
  for (const target of harmless.map(targetOf)) {
    const reading = await readNow(target);
    // Each further read of a silent node would only keep the bus waiting.
    if (!reading || reading.reason === "no_response" || reading.reason === "port_down") break;
  }
  isReadingAll = false;
  redraw();
}

/** @param {Channel} channel @param {Summary} summary */
function registers(channel, { api }) {
  const harmless = channel.registers.filter((register) => register.harmless);
  const unavailable = isReadingAll || !isLive();
  const all =
    api && harmless.length > 0 && button("Read all", () => readAll(harmless), { unavailable });
  return card(
    `Channel ${channel.number}: ${nameOf(channel)}`,
    [html("span", "quiet", nameOf(channel).toLowerCase() !== channel.type && channel.type), all],
    !api &&
      html("p", "quiet", "This address is read-only. Read registers from the address under [api]."),
    html("ul", "rows", ...channel.registers.map((register) => row(register, api))),
  );
}

/** @param {Register} register @param {boolean} canRead */
function row(register, canRead) {
  const { name, type, memory, unit, description, readable } = register;
  const target = targetOf(register);
  const facts = [type, unit, memory, register.read_has_effect && "reading has an effect"]
    .filter(Boolean)
    .join(" · ");
  const unread = html(
    "div",
    "reading",
    !readable && html("div", "note quiet", "its length is not known"),
  );
  return html(
    "li",
    { class: "register", "data-key": `${target.route} ${target.name}` },
    html("code", "quiet", register.number.toString(16).toUpperCase()),
    html(
      "div",
      "name",
      html("div", "", name),
      ...[description, facts].map((text) => text && html("div", "note quiet", text)),
    ),
    attemptBlock(target, type) ?? unread,
    canRead && html("div", "actions", readable && readButton(target, register.read_has_effect)),
  );
}
