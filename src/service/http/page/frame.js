// What stands above every view: the header with its tabs, and the banner.

/** @import { Summary } from "./types.js" */
import { addressOf } from "./address.js";
import { keepToken, token, tokenLoss } from "./api.js";
import { html } from "./dom.js";
import { count, counted, sentence } from "./format.js";
import { button } from "./parts.js";
import { forgetPlant, redraw, state } from "./state.js";
import { askForToken } from "./token.js";

const TABS = {
  plant: "Plant",
  history: "History",
  journal: "Journal",
  nodes: "Nodes",
  gateway: "Gateway",
};
/** Further problems are folded away. */
const PROBLEMS_SHOWN = 3;

/** @param {string} currentTab */
export function header(currentTab) {
  const name = state.summary?.name;
  const title = html(
    "div",
    "",
    html("h1", "", name ?? "P-NET gateway"),
    name && html("p", "quiet", "P-NET gateway"),
  );
  const offered = Object.entries(TABS).filter(([tab]) => tab !== "journal" || state.summary?.api);
  const tabs = offered.map(([tab, text]) => {
    const current = tab === currentTab && "page";
    return html("a", { href: `#${tab}`, "data-key": tab, "aria-current": current }, text);
  });
  return [
    html("div", "brand", html("img", { src: "icon.svg", alt: "", width: 36, height: 36 }), title),
    html("nav", { class: "tabs", "aria-label": "Views" }, ...tabs),
    html("div", "account", ...account()),
  ];
}

function account() {
  if (token) {
    const who = token.write ? token.name : `${token.name} (read-only)`;
    return [html("span", "quiet", who), button("Sign out", signOut)];
  }
  if (state.isLocked || state.summary?.api) {
    const loss = !state.isLocked && tokenLoss && html("span", "note warn", tokenLoss);
    return [loss, button("Sign in", () => askForToken())];
  }
  return state.summary ? [html("span", "quiet", "Read-only")] : [];
}

function signOut() {
  keepToken(null);
  forgetPlant();
  redraw();
}

/** It is green only while the gateway answers, with no problem, no bad value and no alarm. */
export function banner() {
  const { summary, trouble } = state;
  if (trouble) return [html("div", "notice bad", html("strong", "", trouble))];
  if (!summary) return [html("div", "notice quiet", "Asking the gateway…")];
  if (!summary.alarms && !summary.bad && !summary.problems.length) {
    const words = [html("strong", "", "All is well."), " ", html("span", "", allWell(summary))];
    return [html("div", "notice good", ...words)];
  }
  const problems = summary.problems.map((problem) => html("p", "", sentence(problem)));
  const further = problems.splice(PROBLEMS_SHOWN);
  const more = html("summary", "", counted(further.length, "more problem"));
  const folded = further.length > 0 && html("details", "", more, ...further);
  const named = summary.first_alarms.map(({ name, alarm }) => `${name} is too ${alarm}`);
  if (summary.alarms > named.length) named.push("and more");
  const alarms = named.length > 0 && html("p", "", `${named.join(", ")}.`);
  const title = html("strong", "", ...headline(summary));
  return [html("div", "notice bad", title, alarms, ...problems, folded)];
}

/** @param {Summary} summary */
function allWell({ polled }) {
  if (polled === 0) return "Every port is up.";
  const values = polled === 1 ? "the polled value is" : `all ${count(polled)} polled values are`;
  return `Every port is up, and ${values} good.`;
}

/** @param {Summary} summary */
function headline({ alarms, bad, polled, problems }) {
  if (!alarms && !bad) return [`The gateway has ${counted(problems.length, "problem")}.`];
  const link = (/** @type {string} */ show, /** @type {string} */ text) =>
    html("a", { href: addressOf("plant", { show }), "data-key": show }, text);
  const are = bad === 1 ? "is" : "are";
  return [
    alarms > 0 && link("alarms", `${counted(alarms, "alarm")}.`),
    " ",
    bad > 0 && link("bad", `${count(bad)} of ${counted(polled, "value")} ${are} bad.`),
  ];
}
