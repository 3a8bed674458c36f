// Draws the view that the address names, whenever something has changed.

/** @import { View } from "./types.js" */
import { arrive, place, queryOf, restoreScroll } from "./address.js";
import { fill, find, html } from "./dom.js";
import { banner, header } from "./frame.js";
import { gatewayView } from "./gateway.js";
import { historyView } from "./history.js";
import { journalView } from "./journal.js";
import { nodeView } from "./node.js";
import { nodesView } from "./nodes.js";
import { plantView } from "./plant.js";
import { mountPlots } from "./plot.js";
import { isLive, state, wishes } from "./state.js";
import { watch } from "./watch.js";
import { drawWrite } from "./write.js";

const VIEWS = new Map(
  Object.entries({
    plant: plantView,
    history: historyView,
    journal: journalView,
    nodes: nodesView,
    node: nodeView,
    gateway: gatewayView,
  }),
);

/** @returns {View} */
function currentView() {
  return VIEWS.get(place().view) ?? (state.summary?.variables === 0 ? gatewayView : plantView);
}

function draw() {
  const { summary } = state;
  const view = currentView();
  watch(queryOf(view.query?.() ?? { limit: "0" }));
  document.title = summary?.name ? `${summary.name} · P-NET gateway` : "P-NET gateway";
  document.body.classList.toggle("stale", !isLive());
  fill(find("header"), ...header(view.tab));
  fill(find("#verdict"), ...banner());
  const key = [...VIEWS].find(([, known]) => known === view)?.[0] ?? null;
  fill(
    find("main"),
    summary && html("div", { class: "view", "data-key": key }, ...view.draw(summary)),
  );
  mountPlots();
  drawWrite();
  restoreScroll();
}

wishes.addEventListener("redraw", draw);

addEventListener("hashchange", () => {
  arrive();
  draw();
  // The link that was followed may have gone with its view.
  if (document.activeElement === document.body) find("main").focus({ preventScroll: true });
});

addEventListener("keydown", (event) => {
  // A key that is held must not go on pressing whatever comes up next.
  if (event.repeat && event.key === "Enter") event.preventDefault();
  const search = document.querySelector("input[type=search]");
  if (
    event.key === "/" &&
    search instanceof HTMLElement &&
    !(event.target instanceof HTMLInputElement)
  ) {
    event.preventDefault();
    search.focus();
  }
});

arrive();
draw();
