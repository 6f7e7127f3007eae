// The tables of routes: the comparison of one prefix's paths, and the plain list.

import { asLink, peerName, routeName, routerLink, verdicts } from "./cells.js";
import { h, muted, none, pill, table } from "./dom.js";
import { age, ago, dateTime, exact, plural } from "./format.js";
import { nameOfCommunity } from "./names.js";
import { commonest, communitiesOf, destinationOf, hopsOf, isGlobal, lengthOf, pathText, peerKey, sourceOf, vrfOf } from "./paths.js";
import { link, param } from "./place.js";

const order = { best: 0, in: 1, out: 2 };
const names = new Intl.Collator("en", { numeric: true });

export const routesLink = (params) => link("routes", { rd: param("rd"), ...params, at: param("at"), last_known: param("last_known") });

function role({ direction, pre, post, rejected }) {
  if (direction === "best") return pill("good", "best", "In the router's Loc-RIB");
  if (rejected) return pill("bad", direction === "in" ? "rejected" : "not sent", "It is there before policy, and not after");
  if (direction === "out") return pill("plain", post ? "sent" : "to send", (post ?? pre).rib);
  return pill("info", post ? "accepted" : "received", (post ?? pre).rib);
}

const roleCell = (path) => h("td", role(path), path.route.last_seen &&
  h("div", pill("warn", `last seen ${ago(path.route.last_seen)}`, `Its table has not been seen since ${dateTime(path.route.last_seen)}`)));

const mark = (differs, content) => (differs ? h("mark", { title: "Most of these routes have another value" }, content) : content);
const spaced = (items) => items.flatMap((item, i) => (i ? [" ", item] : item));
const asPath = (route) => (hopsOf(route).length ? spaced(hopsOf(route).map((hop) => (/^\d+$/.test(hop) ? asLink(hop, hop) : hop))) : muted("local"));
const communityLink = (community) => h("a.plain-link", { href: routesLink({ community }) }, community, nameOfCommunity(community));

function peerCell({ route, direction }) {
  const href = link("peers", { router: route.router, peer: route.peer_type === "loc-rib" ? peerKey(route) : route.peer_ip });
  return h("div.row", direction !== "best" && h("span.faint", direction === "in" ? "from" : "to"), h("a.plain-link", { href }, peerName(route)),
    route.path_id !== undefined && muted(`path ${route.path_id}`));
}

// notes has what few routes carry, and so gets no column of its own.
const notes = (route) => [
  route.origin && route.origin !== "igp" && muted(`origin ${route.origin}`), route.path_status?.map((status) => pill("plain", status)),
];

const isTarget = (community) => community.startsWith("rt:");
const forwarding = (route) => [["label", route.labels?.join(" ")], ["VNI", route.nlri?.vnis?.join(" ")], ["SID", route.srv6_sid]].filter(([, value]) => value);
const hasService = (paths) => paths.some(({ route }) => forwarding(route).length || communitiesOf(route).some(isTarget));

// The age of a route of the past would be misread as its age then.
const since = (route) => h("span.muted", { title: dateTime(route.received) }, param("at") ? exact(route.received) : age(route.received));

const attributes = { path: pathText, next_hop: (r) => r.next_hop, local_pref: (r) => r.local_pref, med: (r) => r.med };

// normOf says what is usual among routes to one destination.
function normOf(routes) {
  const norm = Object.fromEntries(Object.entries(attributes).map(([name, of]) => [name, commonest(routes.map(of))]));
  const carriers = Map.groupBy(routes.flatMap((route) => [...new Set(communitiesOf(route))]), (community) => community);
  norm.communities = new Set([...carriers].filter(([, list]) => list.length > routes.length / 2).map(([community]) => community));
  return norm;
}

// Without a norm, nothing is marked.
function attributeCells(route, service, norm) {
  const differs = (name) => norm && attributes[name](route) !== norm[name];
  const value = (name) => mark(differs(name), route[name] ?? (differs(name) ? "none" : none()));
  const communities = (chosen) => {
    const own = communitiesOf(route).filter(chosen);
    const lacking = [...norm?.communities ?? []].filter((community) => chosen(community) && !own.includes(community));
    return [
      own.map((community) => mark(norm && !norm.communities.has(community), communityLink(community))),
      lacking.length > 0 && h("mark.lacking", { title: `Most of these routes have ${lacking.join(" ")}` }, `lacks ${lacking.length}`),
    ];
  };
  const words = (spec, ...parts) => {
    const items = parts.flat(3).filter(Boolean);
    return h(spec, items.length ? spaced(items) : none());
  };
  return [
    h("td.mono", h("span.path", mark(differs("path"), asPath(route)), verdicts(route, Boolean(norm)))), h("td.mono", value("next_hop")),
    service && [words("td.mono.service", forwarding(route).map(([name, text]) => h("span", muted(name, " "), text))), words("td.mono.service", communities(isTarget))],
    h("td.num", value("local_pref")), h("td.num", value("med")),
    words("td.mono.communities", communities((community) => !service || !isTarget(community)), notes(route)), h("td.num", since(route)),
  ];
}

const keyed = ({ route }) => ({ "data-key": [sourceOf(route), peerKey(route), route.rib, route.family, destinationOf(route), route.path_id].join("|") });

const destination = (route) => (route.prefix && !route.nlri_key
  ? h("a.link.mono", { href: routesLink({ prefix: route.prefix, rd: !isGlobal(route) ? vrfOf(route) : param("rd") }) }, routeName(route))
  : h("strong.mono", routeName(route)));

const attributeColumns = (service) =>
  ["AS path", "Next hop", ...(service ? ["Label, VNI, SID", "Route targets"] : []), "Local pref.num", "MED.num", "Communities.rest", "Since.num"];

// comparison lists each router's paths under their destination, and marks the values
// that few of them have. What is sent is compared apart, since export rewrites so much.
export function comparison(paths, longestFirst) {
  const length = ({ route }) => (longestFirst ? lengthOf(route) : 0);
  const sorted = paths.toSorted((a, b) => length(b) - length(a) || names.compare(destinationOf(a.route), destinationOf(b.route)) ||
    names.compare(a.route.router, b.route.router) || order[a.direction] - order[b.direction]);
  const groups = [...Map.groupBy(sorted, (path) => destinationOf(path.route)).values()];
  const service = hasService(paths);
  const columns = ["Router.key", "Route.bare", "Peer.bare", ...attributeColumns(service)];
  return table(columns, groups.map((group) => {
    const [kept, sent] = [false, true].map((out) => normOf(group.filter((path) => (path.direction === "out") === out).map((path) => path.route)));
    const first = group[0].route;
    return [
      (groups.length > 1 || !longestFirst) && h("tr.group", { "data-key": destinationOf(first) }, h("td.wrap", { colspan: columns.length }, destination(first), " · ",
        !first.rd && first.peer_rd && muted(`in ${first.table ?? first.peer_rd} · `), muted(plural(group.length, "path")))),
      group.map((path, i) => h(`tr.${i && sourceOf(group[i - 1].route) === sourceOf(path.route) ? "same" : ""}.${path.rejected ? "rejected" : ""}`, keyed(path),
        h("td", routerLink(path.route)), roleCell(path), h("td", peerCell(path)), attributeCells(path.route, service, path.direction === "out" ? sent : kept))),
    ];
  }));
}

// list has a row for each path, which suits an answer with one or two for each prefix.
export function list(paths) {
  if (paths.some((path) => path.route.nlri_key)) return comparison(paths, false);
  const service = hasService(paths);
  return table(["Prefix.key", "Router.bare", "Route.bare", "Peer.bare", ...attributeColumns(service)], paths.map((path) =>
    h("tr", keyed(path), h("td", destination(path.route)), h("td", routerLink(path.route)), roleCell(path), h("td", peerCell(path)), attributeCells(path.route, service))));
}
