// Asks the gateway once a second, and draws the view that the address names.

/** @import { View } from "./types.js" */
import { PATIENCE_MS, Refusal, get } from "./api.js";
import { fill, find, html } from "./dom.js";
import { sentence } from "./format.js";
import { banner, header } from "./frame.js";
import { gatewayView } from "./gateway.js";
import { nodeView } from "./node.js";
import { nodesView } from "./nodes.js";
import { plantView } from "./plant.js";
import { isLive, place, state, wishes } from "./state.js";
import { askForToken } from "./token.js";
import { drawWrite } from "./write.js";

const PAUSE_MS = 1000;
const VIEWS = new Map(
  Object.entries({ plant: plantView, nodes: nodesView, node: nodeView, gateway: gatewayView }),
);

/** Whether the gateway shows nothing without a token. */
let isLocked = false;

/** @returns {View} */
function currentView() {
  return VIEWS.get(place().view) ?? (state.plant?.total === 0 ? gatewayView : plantView);
}

function draw() {
  const { plant } = state;
  const view = currentView();
  document.title = plant?.name ? `${plant.name} · P-NET gateway` : "P-NET gateway";
  document.body.classList.toggle("stale", !isLive());
  fill(find("header"), ...header(view.tab, isLocked));
  fill(find("#verdict"), ...banner());
  fill(
    find("main"),
    plant && html("div", { class: "view", "data-key": place().view }, ...view.draw(plant)),
  );
  drawWrite();
}

function silence() {
  const since = new Date(state.heard).toLocaleString();
  return `The gateway has not answered since ${since}. Still trying.`;
}

/** Fetches all that the view shows. */
async function ask() {
  try {
    const query = currentView().query?.();
    const plant = await get("plant.json", query ?? { limit: "1" });
    state.plant = query ? plant : { ...plant, variables: [] };
    state.heard = Date.now();
    state.heardSteady = performance.now();
    await currentView().load?.();
    state.trouble = null;
    isLocked = false;
  } catch (error) {
    const refusal = error instanceof Refusal ? error : null;
    const needsToken = refusal?.status === 401;
    if (needsToken && !isLocked) askForToken();
    // A token also gets in under a host name that the gateway does not know as its own.
    isLocked = needsToken || refusal?.status === 403;
    if (needsToken) state.trouble = "Sign in with a token to see this gateway's plant.";
    else state.trouble = refusal ? sentence(refusal.message) : silence();
  }
}

/** Ends the pause between two questions, or leaves out the next one. */
let hurry = () => {};

wishes.addEventListener("redraw", draw);
wishes.addEventListener("refresh", () => hurry());

addEventListener("hashchange", () => {
  draw();
  hurry();
  // The link that was followed may have gone with its view.
  if (document.activeElement === document.body) {
    find("main").focus({ preventScroll: true });
    scrollTo(0, 0);
  }
});

// A phone that wakes shows what it had before it slept.
document.addEventListener("visibilitychange", () => {
  if (Date.now() - state.heard > PAUSE_MS + PATIENCE_MS) state.trouble ??= silence();
  draw();
  hurry();
});

addEventListener("keydown", (event) => {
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

draw();
for (;;) {
  const hurried = new Promise((resume) => (hurry = () => resume(null)));
  await ask();
  draw();
  await Promise.race([hurried, new Promise((resume) => setTimeout(resume, PAUSE_MS))]);
}
