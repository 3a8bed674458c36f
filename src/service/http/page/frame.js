// What stands above every view: the header with its tabs, and the banner.

/** @import { Plant } from "./types.js" */
import { keepToken, token } from "./api.js";
import { html } from "./dom.js";
import { count, counted, sentence } from "./format.js";
import { button } from "./parts.js";
import { redraw, refresh, state } from "./state.js";
import { askForToken } from "./token.js";

const TABS = { plant: "Plant", nodes: "Nodes", gateway: "Gateway" };
/** Further problems are folded away. */
const PROBLEMS_SHOWN = 3;

/**
 * @param {string} currentTab @param {boolean} isLocked Whether nothing is shown without a token.
 */
export function header(currentTab, isLocked) {
  const name = state.plant?.name;
  const title = html(
    "div",
    "",
    html("h1", "", name ?? "P-NET gateway"),
    name && html("p", "quiet", "P-NET gateway"),
  );
  const tabs = Object.entries(TABS).map(([tab, text]) => {
    return html("a", { href: `#${tab}`, "aria-current": tab === currentTab && "page" }, text);
  });
  return [
    html("div", "brand", html("img", { src: "icon.svg", alt: "", width: 36, height: 36 }), title),
    html("nav", { class: "tabs", "aria-label": "Views" }, ...tabs),
    html("div", "account", ...account(isLocked)),
  ];
}

/** @param {boolean} isLocked */
function account(isLocked) {
  if (token) {
    const who = token.write ? token.name : `${token.name} (read-only)`;
    return [html("span", "quiet", who), button("Sign out", signOut)];
  }
  if (isLocked || state.plant?.api) return [button("Sign in", () => askForToken())];
  return state.plant ? [html("span", "quiet", "Read-only")] : [];
}

function signOut() {
  keepToken(null);
  redraw();
  refresh();
}

/** It is green only while the gateway answers, has no problem, and every polled value is good. */
export function banner() {
  const { plant, trouble } = state;
  if (trouble) return [html("div", "notice bad", html("strong", "", trouble))];
  if (!plant) return [html("div", "notice quiet", "Asking the gateway…")];
  if (!plant.bad && !plant.problems.length) {
    return [
      html(
        "div",
        "notice good",
        html("strong", "", "All is well."),
        " ",
        html("span", "", allWell(plant)),
      ),
    ];
  }
  const problems = plant.problems.map((problem) => html("p", "", sentence(problem)));
  const further = problems.splice(PROBLEMS_SHOWN);
  const summary = html("summary", "", counted(further.length, "more problem"));
  const folded = further.length > 0 && html("details", "", summary, ...further);
  return [html("div", "notice bad", html("strong", "", headline(plant)), ...problems, folded)];
}

/** @param {Plant} plant */
function allWell({ polled }) {
  if (polled === 0) return "Every port is up.";
  const values = polled === 1 ? "the polled value is" : `all ${count(polled)} polled values are`;
  return `Every port is up, and ${values} good.`;
}

/** @param {Plant} plant */
function headline({ bad, polled, problems }) {
  if (bad === 0) return `The gateway has ${counted(problems.length, "problem")}.`;
  return `${count(bad)} of ${counted(polled, "value")} ${bad === 1 ? "is" : "are"} bad.`;
}
