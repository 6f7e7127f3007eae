// The looking glass: it asks for the routes that the address bar names, and shows
// either one prefix in depth or a list.

import { asLink, verdictPill } from "./cells.js";
import { byId, h, muted, pill, render } from "./dom.js";
import { count, exact, moment, now, plural } from "./format.js";
import { graph } from "./graph.js";
import { startHistory } from "./history.js";
import { startMatches } from "./matches.js";
import { sentence, watch } from "./panel.js";
import { destinationOf, lengthOf, pathsOf, vrfOf } from "./paths.js";
import { amend, bind, go, isShown, link, linkWith, onPlace, param, pick, place } from "./place.js";
import { policy } from "./policy.js";
import { comparison, list, routesLink } from "./routetable.js";
import { pinned } from "./timeline.js";
import { whyLink } from "./why.js";

// These choose among the routes of a table, and so can part a route from its other view.
const byAttribute = { as: "through AS", origin_asn: "from AS", community: "community ", next_hop: "next hop ", rpki: "RPKI " };
const byTable = { router: "router ", peer: "peer ", family: "", rd: "RD " };
const filters = { mac: "MAC ", host: "EVPN host ", ...byAttribute, ...byTable };
const asked = ["prefix", "match", "rib", "at", "last_known", "limit", ...Object.keys(filters)];

const hasQuestion = () => ["prefix", "rib", ...Object.keys(filters)].some(param);
const isOnePrefix = () => Boolean(param("prefix")) && !param("match").endsWith("specific");
const isAddress = () => param("match") === "longest" || !(param("match") || param("prefix").includes("/"));

let answer; // the routes on show
let tellHistory;
// The menu keeps a prefix's other VRFs while one of them is chosen.
let vrfs = { names: new Map() };

export function startRoutes() {
  const view = byId("routes");
  const question = () => isShown(view) && hasQuestion() && { ...pick(asked), limit: param("limit") || (isOnePrefix() ? 2000 : 300) };
  // Only one prefix is cheap enough to ask for again and again. From a server, that is worth it only while the answer lacks something.
  const pause = ({ source, warnings }) => (!isOnePrefix() ? Infinity : source === "live-rib" ? 3000 : warnings ? 10000 : Infinity);
  const explain = (error) => error.status === 404 && h("p.banner", sentence(error.message));
  const onState = (state) => view.classList.toggle("asking", state !== "current");
  const askAgain = watch(byId("routes-head"), { from: "routes", question, pause, explain, onState, clear: take, lingering: ["at"], timeoutMs: 60000, show: take });
  tellHistory = startHistory(() => isShown(view) && isOnePrefix() &&
    { ...pick(["prefix", "rib", ...Object.keys(byTable)]), match: isAddress() ? "less-specific" : "" });

  function follow() {
    byId("routes-at").value = pinned() ? exact(pinned()) : param("at");
    byId("routes-help").hidden = hasQuestion();
    byId("routes-bar").hidden = !hasQuestion();
    byId("routes-head").classList.toggle("idle", !hasQuestion());
    render(byId("routes-tools"), tools());
    show();
  }
  onPlace([...asked, "show", "zoom"], follow);
  bind(byId("routes-rib"), "rib");
  bind(byId("routes-rpki"), "rpki");
  byId("routes-vrf").addEventListener("input", ({ target }) => go(linkWith({ rd: target.value })));
  byId("routes-at").addEventListener("change", ({ target }) => go(linkWith({ at: /^now$/i.test(target.value.trim()) ? "" : target.value.trim() })));
  byId("routes-summary").addEventListener("click", (click) => click.target.matches("button") && askAgain());
  startMatches(view);
  follow();
}

function take(routes) {
  // The page's clock is a little behind the collector's.
  answer = routes && { ...routes, asked: routes.routes.reduce((latest, route) => (route.received > latest ? route.received : latest), moment(now())) };
  // A time such as "15m" would mean another moment to whoever opens the link later.
  if (answer?.at && answer.at !== param("at")) amend({ at: answer.at });
  show();
  tellHistory(answer && { at: answer.at ?? answer.asked, routes: answer.routes });
}

function showVRFs(routes) {
  const subject = JSON.stringify(pick(["prefix", "match", "as", "origin_asn", "community", "mac", "host"]));
  if (vrfs.subject !== subject) vrfs = { subject, names: new Map() };
  const { names } = vrfs;
  for (const route of routes) names.set(vrfOf(route), names.get(vrfOf(route)) || (!route.rd && route.peer_rd && route.table));
  if (param("rd") && !names.has(param("rd"))) names.set(param("rd"), "");
  const menu = byId("routes-vrf");
  menu.hidden = !param("rd") && [...names.keys()].every((rd) => rd === "0:0");
  render(menu, h("option", { value: "" }, "All VRFs"), [...names].sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }))
    .map(([rd, name]) => h("option", { "data-key": rd, value: rd }, rd === "0:0" ? "No VRF" : [rd, name && ` ${name}`])));
  menu.value = param("rd");
}

function title() {
  const chips = Object.entries(filters).filter(([name]) => param(name)).map(([name, label]) =>
    h("span.chip", h("span.clip", label + param(name)), h("a", { href: linkWith({ [name]: "" }), "aria-label": "Remove this filter" }, "×")));
  return [h(param("prefix") ? "h2.mono" : "h2.general", answer?.prefix && param("prefix").includes("/") ? answer.prefix : param("prefix") || "Routes"), chips];
}

const segments = (entries) => h("div.segments", entries.map(([label, changes, current]) => h("a", { href: linkWith(changes), "aria-current": current && "true" }, label)));

function tools() {
  const { params } = place();
  const match = params.match || (param("prefix").includes("/") ? "exact" : "longest");
  const asn = params.as ?? params.origin_asn;
  return [
    params.prefix && segments([["Exact", "exact"], ["Longest", "longest"], ["More specific", "more-specific"], ["Less specific", "less-specific"]]
      .map(([label, value]) => [label, { match: value }, match === value])),
    asn && segments([["In the path", { as: asn, origin_asn: "" }, Boolean(params.as)], ["Origin", { as: "", origin_asn: asn }, !params.as]]),
    isOnePrefix() && whyLink(),
    // Such text can be read in two ways.
    /^\d+:\d+$/.test(params.community) && h("a.button", { href: linkWith({ community: "", rd: params.community }) }, "As a route distinguisher"),
    /\..*:/.test(params.rd) && h("a.button", { href: linkWith({ rd: "", prefix: params.rd.split(":")[0] }) }, "As an address and port"),
  ];
}

function show() {
  render(byId("routes-title"), title());
  showVRFs(answer?.routes ?? []);
  if (!answer || !hasQuestion()) {
    render(byId("routes-summary"), source());
    render(byId("routes-notes"));
    for (const id of ["prefix-cards", "route-list"]) byId(id).hidden = true;
    return;
  }
  const complete = !answer.truncated && !["rib", ...Object.keys(byAttribute)].some(param);
  const paths = pathsOf(answer, complete);
  // Each VRF is another network. Unless one is chosen, the summary and the cards are about the routes outside them.
  const networks = new Set(paths.map((path) => vrfOf(path.route))).size;
  const isMixed = isOnePrefix() && networks > 1 && !param("rd");
  const network = isMixed ? paths.filter((path) => vrfOf(path.route) === "0:0") : paths;
  // A longest match can give each table another prefix. The longest of them is the subject.
  const longest = isOnePrefix() ? network.reduce((a, b) => (lengthOf(b.route) > lengthOf(a.route) ? b : a), network[0])?.route.prefix : undefined;
  const own = network.filter((path) => longest && path.route.prefix === longest);

  render(byId("routes-summary"), summary(paths, own), source());
  render(byId("routes-notes"), notes(paths), isMixed && h("p", `These routes are of ${count(networks)} separate networks. Choose a VRF from the menu to see its paths and policy.`,
    own.length > 0 && " The cards below are about the routes outside any VRF."));
  byId("prefix-cards").hidden = !own.length;
  if (own.length) {
    const inbound = own.filter((path) => path.direction !== "out");
    render(byId("graph"), graph(inbound.length ? inbound : own));
    render(byId("policy"), complete ? policy(own) : h("p.muted", "This answer may lack one view of a route. Remove the filters to compare them."));
    byId("roas-card").hidden = !answer.roas;
    render(byId("roas"), roas(own, answer.roas?.[longest] ?? []));
  }
  const shown = paths.filter((path) => !isOnePrefix() || !param("show") || path.direction === param("show"));
  byId("route-list").hidden = !paths.length;
  render(byId("route-list-note"), isOnePrefix() ? ["values that differ from most are ", h("mark", "marked")] : "");
  render(byId("route-list-tools"), isOnePrefix() && segments([["All", ""], ["Best", "best"], ["Received", "in"], ["Sent", "out"]]
    .map(([label, value]) => [label, { show: value }, param("show") === value])));
  render(byId("route-table"), shown.length ? (isOnePrefix() ? comparison(shown, true) : list(shown)) : h("p.empty", "No router reports such a route."));
}

function summary(paths, own) {
  const distinct = (items, of) => new Set(items.map((path) => of(path.route)).filter((value) => value !== undefined));
  const size = `${answer.truncated ? "At least " : ""}${plural(paths.length, "path")} on ${plural(distinct(paths, (r) => r.router).size, "router")}`;
  if (!paths.length) return answer.warnings ? h("strong.text-warn", "No route in what was seen") : h("strong", "No route");
  if (!own.length) return h("span", size, ` to ${plural(distinct(paths, destinationOf).size, "destination")}`);
  const { prefix: found } = own[0].route;
  // What a router sends carries its own AS.
  const received = own.filter((path) => path.direction !== "out");
  const origins = [...distinct(received, (r) => r.origin_asn)];
  return [
    found !== answer.prefix && h("span", "Longest match ", h("a.link.mono", { href: routesLink({ prefix: found }) }, found)),
    h("span", size),
    origins.length > 0 && h("span", origins.length > 1 ? pill("warn", plural(origins.length, "origin")) : "Origin", origins.slice(0, 8).map((asn) => [" ", asLink(asn)])),
    [...distinct(received, (r) => r.rpki)].map((rpki) => verdictPill(rpki)),
  ];
}

const sources = { "live-rib": "from memory", clickhouse: "from ClickHouse", history: "from the history" };

// source has its buttons also when no answer came.
function source() {
  const isLive = answer?.source === "live-rib" && isOnePrefix();
  return h("span.source", answer?.at && pill("warn", `As of ${exact(answer.at)} UTC`), answer && muted(sources[answer.source]),
    !isLive && h("button.link", { type: "button" }, "Ask again"),
    param("at") ? h("a.link", { href: linkWith({ at: "" }) }, "Back to now")
      : answer && h("a.link.past-only", { href: linkWith({ at: answer.asked }), title: "A link that will always show this table" }, "Pin this moment"));
}

function notes(paths) {
  const other = (label, match) => [" ", h("a.link", { href: linkWith({ match }) }, label)];
  return [
    param("last_known") ? h("p", "Tables that were not seen are shown as they were last seen. ", h("a.link", { href: linkWith({ last_known: "" }) }, "Show only what was seen"))
      : answer.unseen?.some(({ reason }) => reason === "disconnected" || reason === "arriving") && h("p", h("a.button", { href: linkWith({ last_known: true }) }, "Show the last known routes")),
    answer.truncated && h("p.banner.info", `These are only ${count(answer.routes.length)} of the routes that match. Narrow the search`,
      answer.routes.length < 3000 && [", ", h("a.link", { href: linkWith({ limit: 3000 }) }, "show 3,000")], ", or get them all with ", h("code", "bmpcollector routes --all"), "."),
    !paths.length && answer.match === "exact" && h("p", answer.warnings ? "No table that was seen has exactly this prefix." : "No table has exactly this prefix.", other("Find what covers it", "less-specific"), " or", other("what lies within it", "more-specific"), "."),
  ];
}

function roas(paths, covering) {
  const origins = Map.groupBy(paths.filter((path) => path.route.rpki), ({ route }) => `${route.origin_asn} ${route.rpki}`);
  const reasons = { length: "a ROA names it, but allows no prefix this long", origin: "no ROA names it" };
  return [
    h("ul.changes", [...origins.values()].slice(0, 8).map(([{ route }]) =>
      h("li.row.flow", route.origin_asn === undefined ? "No single origin" : asLink(route.origin_asn), verdictPill(route.rpki), muted(reasons[route.rpki_reason])))),
    covering.length
      ? h("ul.changes", covering.slice(0, 20).map((roa) => h("li", muted("ROA "), h("span.mono", roa.prefix), ` up to /${roa.max_length} for AS${roa.asn}`)))
      : h("p.muted", "No ROA covers this prefix."),
    covering.length > 20 && h("p.muted", `${plural(covering.length - 20, "further ROA")} not shown.`),
  ];
}
