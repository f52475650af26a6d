// The frame of the page: signing in, choosing the view from the address, and drawing.

import { get, Refusal, token } from "./api.js";
import { draw, h } from "./dom.js";
import { connect, disconnect, events, live } from "./live.js";
import { badge, button, notice } from "./parts.js";
import { job } from "./views/job.js";
import { newJob } from "./views/new-job.js";
import { overview } from "./views/overview.js";
import { pipeline } from "./views/pipeline.js";
import { pipelines } from "./views/pipelines.js";
import { schedules } from "./views/schedules.js";
import { signIn } from "./views/sign-in.js";
import { users } from "./views/users.js";
import { workers } from "./views/workers.js";

/** By the start of the address: the tab's name, its view, and the view of one of its things. @type {Record<string, [string, View, View?]>} */
const TABS = {
  "": ["Overview", overview, job],
  new: ["New job", newJob],
  workers: ["Workers", workers],
  pipelines: ["Pipelines", pipelines, pipeline],
  schedules: ["Schedules", schedules],
  users: ["Users", users],
};

const root = /** @type {HTMLElement} */ (document.getElementById("app"));
/** @type {{name: string, role: string} | undefined} */
let identity;
/** @type {() => Child} */
let content = () => null;
let visit = new AbortController();
let tab = "";
let path = "";
let fault = "";
let isDrawDue = false;

function redraw() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    const lost =
      live.isLost && notice("paused toast", "The connection to the scheduler is lost. Trying again…");
    const toast = fault
      ? notice(
          "failed toast",
          fault,
          " ",
          button("Dismiss", () => showFault("")),
        )
      : lost;
    draw(root, [
      header(),
      h("main", { key: path, tabindex: -1 }, content()),
      h("div", { role: "status" }, toast),
    ]);
  });
}

/** @param {string} message */
function showFault(message) {
  fault = message;
  redraw();
}

function header() {
  const shown = Object.entries(TABS).filter(
    ([start]) => identity && (start !== "users" || identity.role === "admin"),
  );
  const links = shown.map(([start, [name]]) =>
    h("a", { href: `#/${start}`, "aria-current": start === tab && "page" }, name),
  );
  const state = { ...badge(live.isLost ? "lost" : "finished"), children: [live.isLost ? "offline" : "live"] };
  return h(
    "header.top",
    {},
    h(
      "div",
      {},
      h("a.brand", { href: "#/" }, h("img", { src: "icon.svg", alt: "", width: 24, height: 24 }), "Paceline"),
      h("nav", { "aria-label": "Views" }, links),
      h(
        "div.row",
        {},
        identity && live.stats && state,
        button("Theme", switchTheme),
        identity &&
          h(
            "button",
            { type: "button", title: `Signed in as ${identity.name}`, onclick: () => signOut("") },
            "Sign out",
          ),
      ),
    ),
  );
}

function switchTheme() {
  const theme = document.documentElement.dataset.theme;
  const isDark = theme ? theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  document.documentElement.dataset.theme = isDark ? "light" : "dark";
  localStorage.setItem("paceline-theme", document.documentElement.dataset.theme);
  redraw();
}

function route() {
  const [place, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [start, id = ""] = place.split("/");
  const hasMoved = path !== "" && path !== `/${place}`;
  tab = Object.hasOwn(TABS, start) ? start : "";
  path = `/${place}`;
  fault = "";
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const [, list, one] = TABS[tab];
  content = ((id && one) || list)({
    id,
    query: new URLSearchParams(query),
    signal,
    isAdmin: identity?.role === "admin",
    redraw,
    onJobs: (listener) =>
      events.addEventListener(
        "jobs",
        (event) => {
          const { items, more } = /** @type {CustomEvent} */ (event).detail;
          listener(items, more);
        },
        { signal },
      ),
    onTick: (listener) => events.addEventListener("tick", listener, { signal }),
  });
  redraw();
  if (hasMoved) {
    scrollTo(0, 0);
    requestAnimationFrame(() => root.querySelector("main")?.focus({ preventScroll: true }));
  }
}

/** @param {string} cause */
function signOut(cause) {
  token.set(null);
  disconnect();
  visit.abort();
  identity = undefined;
  live.stats = undefined;
  live.isLost = false;
  content = signIn(cause, start);
  redraw();
}

async function start() {
  if (location.hash.startsWith("#token=")) {
    token.set(location.hash.slice("#token=".length));
    history.replaceState(null, "", "#/");
  }
  if (!token.get()) return signOut("");
  try {
    identity = await get("whoami");
  } catch (error) {
    if (error instanceof Refusal && [401, 403].includes(error.status)) return signOut(error.message);
    live.isLost = true;
    setTimeout(start, 1000);
    return redraw();
  }
  connect();
  route();
}

const theme = localStorage.getItem("paceline-theme");
if (theme) document.documentElement.dataset.theme = theme;
addEventListener("hashchange", () => (location.hash.startsWith("#token=") ? start() : identity && route()));
addEventListener("resize", redraw);
document.addEventListener("visibilitychange", () => identity && connect());
events.addEventListener("change", redraw);
events.addEventListener("refused", () => signOut("This token has been revoked."));
events.addEventListener("fault", (event) => showFault(/** @type {CustomEvent} */ (event).detail));
start();
