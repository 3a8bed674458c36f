// One node's channels and registers, from its type. Opening this view reads nothing from the node.

/** @import { Channel, Layout, Plant, Register, View } from "./types.js" */
import { Refusal, get } from "./api.js";
import { html } from "./dom.js";
import { counted, sentence } from "./format.js";
import { nodeBadge, valuesLink } from "./nodes.js";
import { addressOf, button, card, field } from "./parts.js";
import { attemptBlock, readButton, readNow } from "./reader.js";
import { isLive, place, redraw } from "./state.js";

/**
 * The latest answer, and the query that it is for.
 * @type {{query: string, layout?: Layout, error?: string}}
 */
let loaded = { query: "" };
let isReadingAll = false;

/** The node that the address names, and the type that the user has chosen for it. */
function chosen() {
  const { parameters } = place();
  const type = parameters.get("type");
  return { route: parameters.get("route") ?? "", ...(type && { type }) };
}

/** @param {Plant} plant */
function declaredNode(plant) {
  const { route } = chosen();
  return plant.nodes.find((node) => node.route === route);
}

/** @type {View} */
export const nodeView = {
  tab: "nodes",
  async load() {
    const query = JSON.stringify(chosen());
    try {
      loaded = { query, layout: await get("node.json", chosen()) };
    } catch (error) {
      if (!(error instanceof Refusal) || error.status === 401) throw error;
      loaded = { query, error: error.message };
    }
  },
  draw(plant) {
    if (loaded.query !== JSON.stringify(chosen())) return [heading(plant)];
    const { layout, error } = loaded;
    if (!layout) return [heading(plant), error && html("p", "notice bad", sentence(error))];
    const wanted = Number(place().parameters.get("channel"));
    const channel = layout.channels.find(({ number }) => number === wanted) ?? layout.channels[0];
    return [
      heading(plant),
      channel && html("div", "browser", channelList(layout, channel), registers(channel, plant)),
    ];
  },
};

/** @param {Plant} plant */
function heading(plant) {
  const { route } = chosen();
  const node = declaredNode(plant);
  return html(
    "div",
    "heading",
    html("h2", "", html("a", { href: "#nodes" }, "Nodes"), " / ", node?.name ?? route),
    node?.type && html("span", "quiet", `${route} · ${node.type}`),
    node && nodeBadge(node),
    node && valuesLink(node, counted(node.variables, "value")),
    !node?.type && typeChoice(plant),
  );
}

/** For a node whose type the gateway's file does not give. @param {Plant} plant */
function typeChoice(plant) {
  const { route, type } = chosen();
  const onchange = (/** @type {{target: HTMLSelectElement}} */ { target }) => {
    location.replace(addressOf("node", { route, ...(target.value && { type: target.value }) }));
  };
  const options = plant.types.map(({ name }) =>
    html("option", { value: name, selected: name === type }, name),
  );
  return field(
    "Type",
    html(
      "select",
      { onchange, "data-key": route },
      html("option", { value: "" }, "not known"),
      ...options,
    ),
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

/** One at a time, and never a register whose read has an effect. @param {Channel} channel */
async function readAll(channel) {
  const harmless = channel.registers.filter(
    (register) => register.readable && !register.read_has_effect,
  );
  isReadingAll = true;
  for (const target of harmless.map(targetOf)) {
    const reading = await readNow(target);
    // Each further read of a silent node would only keep the bus waiting.
    if (!reading || reading.reason === "no_response" || reading.reason === "port_down") break;
  }
  isReadingAll = false;
  redraw();
}

/** @param {Channel} channel @param {Plant} plant */
function registers(channel, plant) {
  // In a node of unknown type, any register may be one whose read has an effect.
  const hasType = Boolean(chosen().type ?? declaredNode(plant)?.type);
  const unavailable = isReadingAll || !isLive();
  const all = plant.api && hasType && button("Read all", () => readAll(channel), { unavailable });
  return card(
    `Channel ${channel.number}: ${nameOf(channel)}`,
    [html("span", "quiet", nameOf(channel).toLowerCase() !== channel.type && channel.type), all],
    !plant.api &&
      html("p", "quiet", "This address is read-only. Read registers from the address under [api]."),
    html("ul", "rows", ...channel.registers.map((register) => row(register, plant))),
  );
}

/** @param {Register} register @param {Plant} plant */
function row(register, plant) {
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
    plant.api && html("div", "actions", readable && readButton(target, register.read_has_effect)),
  );
}
