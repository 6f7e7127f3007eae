// Routing security: the state of the validators, the alerts about watched
// prefixes, and route leaks.

import { known, tell } from "./attention.js";
import { asLink, peerName, prefixLink, routerLink, tile, when } from "./cells.js";
import { byId, h, muted, none, pill, render, state, table } from "./dom.js";
import { ago, clock, compact, dateTime, plural } from "./format.js";
import { watch as watchPanels } from "./panel.js";
import { pathText } from "./paths.js";
import { link } from "./place.js";
import { entryFirst, incidentOf, rpkiTrouble } from "./troubles.js";

// startSecurity asks in every view, since the header and the navigation show its news too.
export function startSecurity() {
  watchPanels([...byId("security").querySelectorAll(".panel"), byId("attention")], { from: "security", question: () => ({}), pause: 3000, show });
}

const keyed = (e) => ({ "data-key": `${e.session} ${e.msg} ${e.idx}` });
const earlier = (n, noun) => n > 0 && h("p.more", `${plural(n, `earlier ${noun}`)} not listed.`);

// Only an incident knows whether the route is still there, and it needs the live RIB.
function fate(report) {
  const incident = incidentOf(report, known.incidents);
  const isUnseen = !incident?.ended && known.incidents?.incidents.some((other) => other.kind === "router-unseen" && !other.ended && other.routers?.includes(report.router));
  return h("td", incident && !isUnseen ? h("a", { href: link("incidents", { id: incident.id }) }, incident.ended ? pill("plain", `ended ${clock(incident.ended)}`) : pill("bad", "going on")) : muted("not known"));
}

const sighting = (e) => [h("td", peerName(e)), h("td.muted", e.rib), h("td.mono", h("span.path", pathText(e)))];

function show(security) {
  const { rpki, watch, verdicts, alerts, alerts_total: total, alerts_damped: damped, leaks } = security;
  tell({ security });
  const trouble = rpkiTrouble(rpki);
  render(byId("security-tiles"),
    tile("ROAs", rpki?.ready ? compact(rpki.roas) : "–", rpki?.ready ? plural(rpki.aspas ?? 0, "ASPA") : rpki ? "no current data" : "RPKI is off"),
    tile("Invalid announcements", rpki ? h("a.link", { href: link("routes", { rpki: "invalid" }), title: "Show the routes that are invalid now" }, compact(verdicts.invalid)) : "–",
      `${compact(verdicts.valid)} valid · ${compact(verdicts.not_found)} not found`),
    tile("Leaks", compact(verdicts.leaks), `${compact(verdicts.aspa_invalid)} paths invalid by ASPA`),
    tile("Alerts", h(total ? "span.text-bad" : "span", compact(total)), `${plural(damped, "repeat")} damped`));

  render(byId("validators-note"), rpki?.updated && `updated ${ago(rpki.updated)}`, rpki?.expires && `, good until ${dateTime(rpki.expires)}`);
  render(byId("validators"), trouble && h(`p.banner.${trouble.tone}`, trouble.text), rpki ? sources(rpki.sources)
    : h("p.empty", "Origins are not validated. Name a validator with ", h("code", "--rpki"), ", or its export with ", h("code", "--rpki-file"), "."));
  render(byId("alerts"), alerts.length ? [alertTable(alerts), earlier(total - alerts.length, "alert")]
    : h("p.empty", watch.length ? ["No announcement has broken a rule since the collector started. Earlier ones are among the ", h("a.link", { href: link("incidents") }, "incidents"), "."] : ["No prefix is watched. List your own under ", h("code", "watch"), " in the settings file."]));
  byId("leaks-panel").hidden = !leaks.length;
  render(byId("leaks"), table(["Prefix.key", "Now.bare", "When.bare", "Router.bare", "Peer", "View.bare", "AS path", "Only to customers of.fill"], leaks.map((leak) => h("tr", keyed(leak),
    h("td", prefixLink(leak.prefix)), fate(leak), h("td", when(leak.received)), h("td", routerLink(leak)), sighting(leak),
    h("td.fill", leak.only_to_customer === undefined ? none() : asLink(leak.only_to_customer))))), earlier(verdicts.leaks - leaks.length, "leaked route"));
  byId("watch-panel").hidden = !watch.length;
  render(byId("watch"), table(["Prefix.key", "Rule.fill"], watch.slice(0, 200).map((rule) => h("tr",
    h("td", h("a.link.mono", { href: link("routes", { prefix: rule.prefix, match: "more-specific" }) }, rule.prefix)), h("td.wrap", ruleText(rule))))),
  watch.length > 200 && h("p.empty", `${plural(watch.length - 200, "further rule")} not shown.`));
}

function sources(list) {
  const tones = { active: "good", standby: "plain", connecting: "warn", down: "bad" };
  return table(["Source.key", "State.bare", "Protocol", "Errors.num", "Last error.fill"], list.map((source) => h("tr",
    h("td", h("strong.clip", source.name)), h("td", state(tones[source.state] ?? "plain", source.state)),
    h("td.muted", source.kind === "file" ? "file" : source.version === undefined ? "RTR" : `RTR ${source.version}`),
    h("td.num", source.errors || none()),
    h("td.wrap", source.last_error ? [source.last_error, " ", source.last_error_at && when(source.last_error_at)] : none()))));
}

const asns = (list) => list.map((asn) => `AS${asn}`).join(" or ");

export const ruleText = (rule) => [
  `up to /${rule.max_length}`, rule.origins?.length ? `from ${asns(rule.origins)}` : "from nobody", rule.upstreams?.length && `through ${asns(rule.upstreams)}`,
].filter(Boolean).join(", ");

function alertTable(newestFirst) {
  const alerts = [...Map.groupBy(newestFirst, (alert) => alert.prefix).values()].flatMap(entryFirst);
  return table(["Prefix.key", "Alert.bare", "Now.bare", "When.bare", "Router.bare", "Peer", "View.bare", "AS path", "Expected.fill"], alerts.map((alert) => h("tr", keyed(alert),
    h("td", prefixLink(alert.prefix)), h("td", pill("bad", alert.kind)), fate(alert), h("td", when(alert.received)), h("td", routerLink(alert)),
    sighting(alert), h("td.wrap", muted(alert.rule.prefix, " ", ruleText(alert.rule))))));
}
