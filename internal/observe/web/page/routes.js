// The looking glass: it asks for the routes that the address bar names, and shows
// either one prefix in depth or a list.

import { get, poll } from "./api.js";
import { asLink, verdictPill } from "./cells.js";
import { byId, h, muted, pill, render } from "./dom.js";
import { count, dateTime, moment, now, plural } from "./format.js";
import { graph } from "./graph.js";
import { startMatches } from "./matches.js";
import { destinationOf, isGlobal, lengthOf, pathsOf } from "./paths.js";
import { amend, bind, go, isShown, link, linkWith, onPlace, param, place } from "./place.js";
import { policy } from "./policy.js";
import { comparison, list, routesLink } from "./routetable.js";
import { momentAt, period, timeline, timelineTools } from "./timeline.js";

// These choose among the routes of a table, and so can part a route from its other view.
const byAttribute = { as: "through AS", origin_asn: "from AS", community: "community ", next_hop: "next hop ", rpki: "RPKI " };
const byTable = { router: "router ", peer: "peer ", family: "", rd: "RD " };
const filters = { mac: "MAC ", ...byAttribute, ...byTable };
const asked = ["prefix", "match", "rib", "at", "limit", ...Object.keys(filters)];

const pick = (names) => Object.fromEntries(names.map((name) => [name, param(name)]));
const hasQuestion = () => ["prefix", "rib", ...Object.keys(filters)].some(param);
const isOnePrefix = () => Boolean(param("prefix")) && !param("match").endsWith("specific");
const slowMs = 60000;

let answer; // the routes on show
let prefix = ""; // the prefix whose history is on show

export function startRoutes() {
  const panel = byId("routes");
  const load = (signal) => isShown(panel) && hasQuestion() &&
    get("routes", { ...pick(asked), limit: param("limit") || (isOnePrefix() ? 2000 : 300) }, { signal, timeoutMs: slowMs });
  // Only a prefix in the live RIB is cheap enough to ask for again and again.
  const isLive = () => answer?.source === "live-rib" && isOnePrefix();
  const refresh = poll(() => (isLive() ? 3000 : Infinity), load, (routes) => {
    answer = { ...routes, asked: moment(now()) };
    // A time such as "15m" would mean another moment to whoever opens the link later.
    if (routes.at && routes.at !== param("at")) amend({ at: routes.at });
    show(isLive());
    followPrefix();
  }, (error) => {
    answer = isLive() && !error.status ? answer : undefined; // After a lost connection, keep trying.
    clear();
    render(byId("routes-notes"), h("p.banner", error.status ? error.message : `No answer came: ${error.message}`));
  });
  const followPrefix = startHistory(panel);

  const ask = () => {
    // The old answer stays, dimmed, while only the moment changes, so that the time line does not jump.
    panel.classList.add("asking");
    render(byId("routes-title"), title());
    render(byId("routes-tools"), tools());
    byId("routes-at").value = param("at").replace(/^(\d{4}-.{5})T(.{8}).*Z$/, "$1 $2");
    byId("routes-help").hidden = hasQuestion();
    if (!hasQuestion()) clear();
    refresh();
  };
  onPlace(asked.filter((name) => name !== "at"), () => {
    [answer, prefix] = [undefined, ""];
    clear();
    render(byId("routes-notes"), hasQuestion() && h("p.muted", "Asking…"));
  });
  onPlace(asked, ask);
  onPlace(["show", "zoom"], () => {
    render(byId("routes-tools"), tools());
    if (answer) show(isLive());
  });
  bind(byId("routes-rib"), "rib");
  bind(byId("routes-rpki"), "rpki");
  byId("routes-at").addEventListener("change", ({ target }) => go(linkWith({ at: /^now$/i.test(target.value.trim()) ? "" : target.value.trim() })));
  byId("routes-summary").addEventListener("click", (click) => click.target.matches("button") && ask());
  startMatches(panel);
  ask();
}

function clear() {
  byId("routes").classList.remove("asking");
  for (const id of ["routes-summary", "routes-notes"]) render(byId(id));
  for (const id of ["prefix-cards", "route-list"]) byId(id).hidden = true;
  if (!prefix) byId("history").hidden = true;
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
    // Such text can be read in two ways.
    /^\d+:\d+$/.test(params.community) && h("a.button", { href: linkWith({ community: "", rd: params.community }) }, "As a route distinguisher"),
    /\..*:/.test(params.rd) && h("a.button", { href: linkWith({ rd: "", prefix: params.rd.split(":")[0] }) }, "As an address and port"),
  ];
}

function show(live) {
  const complete = !answer.truncated && !["rib", ...Object.keys(byAttribute)].some(param);
  const paths = pathsOf(answer, complete);
  // A longest match can give each table another prefix. The longest of them is the subject.
  const longest = isOnePrefix() ? paths.reduce((a, b) => (lengthOf(b.route) > lengthOf(a.route) ? b : a), paths[0])?.route.prefix : undefined;
  const own = paths.filter((path) => longest && path.route.prefix === longest);
  prefix = isOnePrefix() ? longest ?? (prefix || answer.prefix) : "";

  byId("routes").classList.remove("asking");
  render(byId("routes-title"), title());
  render(byId("routes-summary"), summary(paths, own), source(live));
  render(byId("routes-notes"), notes(paths));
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
  if (!paths.length) return h("strong", "No route");
  if (!own.length) return h("span", size, ` to ${plural(distinct(paths, destinationOf).size, "destination")}`);
  const { prefix: found } = own[0].route;
  // What a router sends carries its own AS, and a VRF's routes are another network's.
  const global = own.filter((path) => isGlobal(path.route) && path.direction !== "out");
  const origins = [...distinct(global, (r) => r.origin_asn)];
  return [
    found !== answer.prefix && h("span", "Longest match ", h("a.link.mono", { href: routesLink({ prefix: found }) }, found)),
    h("span", size),
    origins.length > 0 && h("span", origins.length > 1 ? pill("warn", plural(origins.length, "origin")) : "Origin", origins.slice(0, 8).map((asn) => [" ", asLink(asn)])),
    [...distinct(global, (r) => r.rpki)].map((rpki) => verdictPill(rpki)),
  ];
}

function source(live) {
  if (answer.at) return h("span.source", pill("warn", `As of ${dateTime(answer.at)}`), h("a.link", { href: linkWith({ at: "" }) }, "Back to now"));
  return h("span.source", muted(live ? "live, " : `at ${dateTime(answer.asked).slice(11)}, `, answer.source === "live-rib" ? "from memory" : "from ClickHouse"),
    !live && h("button.link", { type: "button" }, "Ask again"),
    document.body.matches(".has-past") && h("a.link", { href: linkWith({ at: answer.asked }), title: "A link that will always show this table" }, "Pin this moment"));
}

function notes(paths) {
  const other = (label, match) => [" ", h("a.link", { href: linkWith({ match }) }, label)];
  return [
    answer.warnings?.map((warning) => h("p.banner.warn", warning)),
    answer.omitted && h("p.banner.warn", "Not searched: ", answer.omitted.slice(0, 10).map((peer) => `${peer.router} ${peer.peer_ip}`).join(", "), answer.omitted.length > 10 && " and more", "."),
    answer.truncated && h("p.banner.info", `These are only ${count(answer.routes.length)} of the routes that match. Narrow the search`,
      answer.routes.length < 3000 && [", ", h("a.link", { href: linkWith({ limit: 3000 }) }, "show 3,000")], ", or get them all with ", h("code", "bmpcollector routes --all"), "."),
    !paths.length && answer.match === "exact" && h("p", "No table has exactly this prefix.", other("Find what covers it", "less-specific"), " or", other("what lies within it", "more-specific"), "."),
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

// startHistory returns the function to call when the prefix or the moment may have changed.
function startHistory(panel) {
  let last;
  const query = () => ({ prefix, ...pick(["rib", ...Object.keys(byTable)]), until: period().isPast ? moment(period().to) : "" });
  const draw = (body, tools) => {
    byId("history").hidden = false;
    render(byId("history-body"), body);
    render(byId("history-tools"), tools);
  };
  const refresh = poll(10000, (signal) => isShown(panel) && prefix && get("history", query(), { signal, timeoutMs: slowMs }),
    (history) => draw(timeline(history), history.steps.length > 0 && timelineTools(history)),
    (error) => prefix && draw(error.status === 404
      ? h("p.empty", "History is kept in ClickHouse: run the collector with ", h("code", "--clickhouse"), ". Until then, you can ",
        h("a.link", { href: link("tail", { prefix }) }, "watch this prefix's events"), ".")
      : h("p.empty.text-bad", error.message)));
  byId("history-body").addEventListener("click", (click) => momentAt(click) && go(linkWith({ at: momentAt(click) })));
  onPlace(["zoom"], refresh);
  onPlace(asked, () => (last = undefined));
  return () => {
    if (last !== prefix) refresh();
    last = prefix;
  };
}
