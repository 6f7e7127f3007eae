// What happened: the open and the recent incidents on a time axis, and the view of a single one.

import { get } from "./api.js";
import { tell } from "./attention.js";
import { asLink, prefixLink, routeName, when } from "./cells.js";
import { byId, h, muted, none, pill, render, table } from "./dom.js";
import { clock, count, dateTime, moment, now, span } from "./format.js";
import { watch } from "./panel.js";
import { pathText, peerKey } from "./paths.js";
import { bind, isShown, link, param, place } from "./place.js";

const tones = { critical: "bad", warning: "warn", info: "info" };
const weight = (incident) => (incident.state === "open" ? Object.keys(tones).indexOf(incident.severity) : 3);
const onOverview = 6;

export function startIncidents() {
  const [list, one] = [byId("incidents"), byId("incident")];
  const isSingle = () => isShown(one) && param("id");
  // The header and the Security view need the list too, so it is asked for in every view.
  watch(list, {
    from: loadList, clear: () => render(byId("incident-list")),
    question: () => {
      list.hidden = Boolean(isSingle());
      one.hidden = !isSingle();
      return place().view === "incidents" ? { since: param("since"), kind: param("kind"), rows: 200 } : { rows: onOverview };
    },
    show: (answer, { rows }) => {
      tell({ incidents: answer });
      render(byId("incident-list"), timeline(answer, rows));
    },
  });
  watch(one, {
    from: ({ id }, options) => get(`incidents/${encodeURIComponent(id)}`, {}, options), question: () => isSingle() && { id: param("id") },
    clear: () => render(byId("incident-body")), show: (incident) => render(byId("incident-body"), report(incident)),
    explain: (error) => error.status === 404 && h("p.empty", error.message),
  });
  bind(byId("incidents-since"), "since");
  bind(byId("incidents-kind"), "kind");
}

// The open ones are asked for apart, so that no filter or limit hides one from the header.
async function loadList({ since = "", kind = "" }, options) {
  const [open, recent] = await Promise.all([get("incidents", { state: "open", limit: 1000 }, options), get("incidents", { since, kind, limit: 200 }, options)]);
  const others = recent.incidents.filter(({ id }) => !open.incidents.some((incident) => incident.id === id));
  return { ...recent, open: open.incidents, incidents: [...open.incidents.filter((incident) => !kind || incident.kind === kind), ...others] };
}

const severity = (incident) => pill(incident.state === "open" ? tones[incident.severity] : "plain", incident.severity);
const lasted = ({ started, ended }) => span(((ended ? Date.parse(ended) : now()) - Date.parse(started)) / 1000);

function timeline({ incidents, matched }, rows) {
  if (!incidents.length) return h("p.empty", "No incident is known.");
  const shown = incidents.toSorted((a, b) => weight(a) - weight(b)).slice(0, rows);
  const end = now();
  const start = Math.min(end - 60000, ...shown.map(({ started }) => Date.parse(started)));
  const percent = (time) => Math.min(100, (100 * ((time ? Date.parse(time) : end) - start)) / (end - start));
  const more = Math.max(matched, incidents.length) - shown.length;
  return [
    h("div.incident.axis", h("div"), h("div.row", h("span.grow", clock(moment(start))), clock(moment(end)))),
    shown.map((incident) => h("a.incident", { "data-key": incident.id, href: link("incidents", { id: incident.id }) },
      h("div", h("div.row.flow", severity(incident), h("strong", incident.kind),
        muted(clock(incident.started), incident.ended ? `, resolved after ${lasted(incident)}` : `, open for ${lasted(incident)}`)), h("p.wrap", h("bdi", incident.summary))),
      h("div.track", h(`span.bar.${tones[incident.severity]}${incident.ended ? ".over" : ""}`, {
        style: `left: min(${percent(incident.started).toFixed(1)}%, 100% - 4px); width: ${(percent(incident.ended) - percent(incident.started)).toFixed(1)}%`,
      })))),
    more > 0 && h("p.more", place().view === "incidents" ? `and ${count(more)} more; choose a period or a kind` : h("a.link", { href: link("incidents") }, `and ${count(more)} more`)),
  ];
}

function report(incident) {
  const { kind, started, ended, routers = [], peer_ip: peer, cause, flaps, prefix, asns = [], routes, lost, moved, evidence = [] } = incident;
  const fact = (name, value) => value !== undefined && value !== false && h("div", h("dt", name), h("dd", value));
  const number = (n) => n !== undefined && count(n);
  const apart = (list) => list.length > 0 && h("span.row.flow", list);
  return [
    h("p.verdict.body", h("bdi", incident.summary)),
    h("dl.facts", fact("Kind", kind), fact("Severity", severity(incident)), fact("State", `${incident.state}, ${lasted(incident)}`),
      fact("Started", dateTime(started)), fact("Ended", ended && dateTime(ended)),
      fact("Routers", apart(routers.map((router) => h("a.link.clip", { href: link("routers", { q: router }) }, router)))),
      fact("Peer", peer && h("a.link", { href: link("peer", { router: routers[0], peer: peerKey(incident) }) }, `${peer} (AS${incident.peer_asn})`)),
      fact("Cause", cause), fact("Flaps", flaps), fact("Prefix", prefix && prefixLink(prefix)), fact("AS numbers", apart(asns.map((asn) => asLink(asn)))),
      fact("Routes", number(routes)), fact("Prefixes lost", number(lost)), fact("Prefixes moved", number(moved)), fact("ID", incident.id),
      h("div.wide", h("dd.row.flow", tables(incident)))),
    evidence.length > 0 && h("div.scroll", table(["Sample route.key", "When.bare", "Router", "Peer", "View", "Before", "After.fill"], evidence.map((route) => h("tr",
      h("td", route.prefix ? h("a.link.mono", { href: link("routes", { prefix: route.prefix, rd: route.rd ?? incident.peer_rd, at: route.at }) }, routeName(route)) : routeName(route)),
      h("td", when(route.at)), h("td", route.router), h("td", route.peer_ip ?? none()), h("td.muted", route.rib), attributes(route.before), attributes(route.after))))),
  ];
}

const attributes = (route) => h("td.wrap", route ? [h("span.path.mono", pathText(route)), route.next_hop && muted(` via ${route.next_hop}`)] : muted("no route"));

// The table after an incident shows the recovery, so the one in its middle is offered too.
function tables(incident) {
  const { started, ended, routers = [], prefix, peer_ip: peer } = incident;
  const before = moment(Date.parse(started) - 1);
  const during = ended && moment((Date.parse(started) + Date.parse(ended)) / 2);
  const after = ended && moment(Math.min(now(), Date.parse(ended) + 1000));
  const router = routers.length === 1 && routers[0];
  const scope = prefix ? { prefix } : { router, peer: router && peer && peerKey(incident) };
  const changes = prefix ? { prefix } : { router };
  return [
    ["Table before", link("routes", { ...scope, at: before })], during && ["Table during", link("routes", { ...scope, at: during })],
    [ended ? "Table after" : "Table now", link("routes", { ...scope, at: after })],
    ["What changed", link("diff", { ...changes, since: before, until: during })], ended && ["What did not come back", link("diff", { ...changes, since: before, until: after })],
  ].filter(Boolean).map(([text, href]) => h("a.button", { href }, text));
}
