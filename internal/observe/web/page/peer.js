// One peer: its state, its routes over time, what policy rejects, its invalid routes and its incidents.

import { get } from "./api.js";
import { lastDown, peerName, peerState, routeName, when } from "./cells.js";
import { byId, h, muted, none, pill, render, table } from "./dom.js";
import { clock, count, moment, now, plural } from "./format.js";
import { explainAbsence, watch } from "./panel.js";
import { peerKey, vpnOf } from "./paths.js";
import { bind, isShown, link, param, pick } from "./place.js";

const samples = 12;
const listed = 20;

export function startPeer() {
  const chosen = () => isShown(byId("peer")) && pick(["router", "peer"]);
  const part = (name, { more = {}, draw, ...options }) => {
    const body = byId(`peer-${name}`);
    watch(body.parentElement, {
      question: () => chosen() && { ...chosen(), ...(typeof more === "function" ? more() : more) }, pause: 30000, timeoutMs: 40000,
      clear: () => render(body), show: (answer) => render(body, draw(answer)), ...options,
      explain: explainAbsence,
    });
  };
  part("state", { from: loadPeer, pause: 2000, draw: facts });
  part("sizes", { from: loadSizes, more: () => ({ hours: param("hours") || 1 }), draw: sizes });
  part("rejected", { from: "rejected", more: { limit: listed }, draw: (answer) => routeList(answer, "No route is known to be rejected by policy.") });
  part("invalid", { from: "routes", more: { rpki: "invalid", limit: listed }, draw: (answer) => routeList(answer, "No route is known to be invalid.") });
  part("incidents", { from: loadIncidents, pause: 5000, draw: incidents });
  bind(byId("peer-hours"), "hours");
}

async function loadPeer(asked, options) {
  const answer = await get("peers", asked, options);
  return answer.matched || !answer.unknown ? answer : get("peers", { ...asked, state: "unknown" }, options);
}

function facts({ peers: [peer] }) {
  if (!peer) return h("p.empty", "No such peer is known.");
  const fact = (name, value) => h("div", h("dt", name), h("dd", value));
  const asked = pick(["router", "peer"]);
  return h("dl.facts", fact("Peer", peerName(peer)), fact("Router", peer.router), fact("State", peerState(peer)), fact("Times down", count(peer.downs ?? 0)),
    h("div.wide", h("dt", "Last down"), h("dd", lastDown(peer.last_down))),
    h("div.wide", h("dd.row.flow", [["routes", "Its routes"], ["diff", "What changed"], ["impact", "What if it goes down?"]]
      .map(([view, text]) => h("a.link", { href: link(view, asked) }, text)))));
}

// A moment that the collector has no past for has no counts.
async function loadSizes({ hours, ...asked }, options) {
  const answer = await get("counts", asked, options);
  const points = [{ at: moment(now()), counts: answer.counts }];
  for (let i = 1; i <= samples; i++) {
    const at = moment(now() - (i * hours * 3600e3) / samples);
    const past = await get("counts", { ...asked, at }, options).catch((error) => (error.status < 500 ? { counts: [] } : Promise.reject(error)));
    points.unshift({ at, counts: past.counts });
  }
  return { ...answer, points };
}

function sizes({ points }) {
  const name = (table) => `${table.rib} ${table.family}`;
  const names = [...new Set(points.flatMap((point) => point.counts.map(name)))].sort();
  if (!names.length) return h("p.empty", "None of its tables was seen whole in this time.");
  return table(["Table.key", "Now.num", `Since ${clock(points[0].at)}.fill`], names.map((wanted) => {
    const series = points.map(({ at, counts }) => ({ at, routes: counts.find((table) => name(table) === wanted)?.routes }));
    const peak = Math.max(1, ...series.map((point) => point.routes ?? 0));
    const bar = ({ at, routes }) => (routes === undefined ? h("span.unseen", { title: `${clock(at)}: not seen` })
      : h("span", { title: `${clock(at)}: ${plural(routes, "route")}`, style: `height: ${Math.max(3, (100 * routes) / peak)}%` }));
    const { routes } = series.at(-1);
    return h("tr", h("td", wanted), h("td.num", routes === undefined ? none() : count(routes)), h("td.fill", h("div.sizes", series.map(bar))));
  }));
}

function routeList({ routes, truncated }, empty) {
  if (!routes.length) return h("p.empty", empty);
  return [table(["Network.key", "View", "AS path.fill"], routes.map((route) => h("tr",
    h("td", route.prefix ? h("a.link.mono", { href: link("routes", { prefix: route.prefix, rd: vpnOf(route), router: route.router }) }, routeName(route)) : routeName(route)),
    h("td", route.rib), h("td.fill", muted(route.as_path?.join(" ")))))), truncated && h("p.body.muted", `There are more than these ${routes.length}.`)];
}

async function loadIncidents(asked, options) {
  const [{ peers: [peer] }, answer] = await Promise.all([loadPeer(asked, options), get("incidents", { limit: 1000 }, options)]);
  // The peers of a LAN that went down together are named only by their AS numbers.
  const isOwn = (incident) => (incident.peer_ip ? peerKey(incident) === peerKey(peer) : incident.kind === "peer-down" && incident.asns?.includes(peer.peer_asn));
  return { ...answer, incidents: answer.incidents.filter((incident) => incident.routers?.includes(peer?.router) && isOwn(incident)) };
}

function incidents(answer) {
  if (!answer.incidents.length) return h("p.empty", "No incident names it.");
  return table(["Kind.key", "Started.bare", "State.bare", "What happened.fill"], answer.incidents.map((incident) => h("tr", { "data-key": incident.id },
    h("td", h("a.link", { href: link("incidents", { id: incident.id }) }, incident.kind)), h("td", when(incident.started)),
    h("td", pill(incident.state === "open" ? "bad" : "plain", incident.state)), h("td.fill.wrap", incident.summary))));
}
