// What changed between two moments: a summary, the groups, and the routes.

import { get } from "./api.js";
import { peerName, routeName, tile } from "./cells.js";
import { byId, h, muted, pill, render, table } from "./dom.js";
import { count, dateTime, plural } from "./format.js";
import { explainAbsence, watch } from "./panel.js";
import { peerKey, vpnOf } from "./paths.js";
import { go, isShown, link, linkWith, onPlace, param, place } from "./place.js";

const tones = { added: "good", removed: "bad", changed: "info", unseen: "warn" };
const inputs = ["since", "until", "router", "peer", "prefix", "rib"];

export function startDiff() {
  const panel = byId("diff");
  const form = byId("diff-form");
  // Any other filter of the API can be put into the address.
  const question = () => isShown(panel) && { ...place().params, limit: 200 };
  watch(panel, { from: load, question, explain: explainAbsence, pause: Infinity, timeoutMs: 40000, clear: () => render(byId("diff-body")), show: (answer) => render(byId("diff-body"), body(answer)) });
  const fill = () => inputs.forEach((name) => (form.elements[name].value = param(name)));
  fill();
  onPlace(inputs, fill);
  form.addEventListener("submit", (submit) => {
    submit.preventDefault();
    go(linkWith(Object.fromEntries(inputs.map((name) => [name, form.elements[name].value.trim()]))));
  });
}

// The period is by default the last quarter of an hour, or as much of it as a young history has.
async function load(asked, options) {
  if (asked.since) return get("diff", asked, options);
  return get("diff", { ...asked, since: "15m" }, options).catch(async (error) => {
    const oldest = error.status === 404 && (await get("status", {}, options)).looking_glass?.history?.oldest;
    return oldest ? get("diff", { ...asked, since: oldest }, options) : Promise.reject(error);
  });
}

function body({ summary, groups, groups_omitted: omitted, routes, truncated, since, until, warnings }) {
  const period = `${dateTime(since)} and ${dateTime(until)}`;
  if (!groups.length) return h("p.empty", warnings ? `No difference is known between ${period}, but not everything was seen.` : `No route differs between ${period}.`);
  return [
    h("div.tiles.body", Object.keys(tones).map((change) => tile(change, count(summary[change]), change === "unseen" ? "their table was not seen" : "routes"))),
    h("p.body.muted", `Between ${period}.`),
    h("div.scroll", table(["Routes.num", "What.key", "Router", "Peer", "View.fill"], groups.map((group) => h("tr",
      h("td.num", h("a.link", { href: linkWith({ since, until, router: group.router, peer: peerKey(group), rib: group.rib }) }, count(group.routes))),
      h("td.wrap", pill(tones[group.change], group.change), " ", group.what),
      h("td", group.router), h("td", peerName(group)), h("td.fill", group.rib))))),
    omitted > 0 && h("p.body.muted", `And ${plural(omitted, "smaller group")}.`),
    h("div.scroll", table(["Network.key", "Change.bare", "Router", "Peer", "View", "Detail.fill"], routes.map((route) => routeRow(route, since, until)))),
    truncated && h("p.body.muted", `Only ${plural(routes.length, "route")} are listed. Click a group for its own.`),
  ];
}

function routeRow({ change, before, after, fields = [] }, since, until) {
  const route = after ?? before;
  const name = route.prefix ? h("a.link.mono", { href: link("routes", { prefix: route.prefix, rd: vpnOf(route), at: after ? until : since }) }, routeName(route)) : routeName(route);
  return h("tr", h("td", name), h("td", pill(tones[change], change)), h("td", route.router), h("td", peerName(route)), h("td", route.rib),
    h("td.fill.wrap", fields.length ? fields.map((field) => field.text).join(", ") : muted(route.as_path?.join(" "))));
}
