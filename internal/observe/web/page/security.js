// Routing security: the state of the validators, the alerts about watched
// prefixes, and route leaks.

import { get, poll } from "./api.js";
import { asLink, peerName, routerLink, tile, when } from "./cells.js";
import { byId, h, muted, none, pill, render, state, table } from "./dom.js";
import { ago, compact, dateTime, plural } from "./format.js";
import { pathText } from "./paths.js";
import { link } from "./place.js";

// startSecurity polls in every view, since the overview and the navigation show its news too.
export function startSecurity(onNews) {
  poll(3000, () => get("security"), (security) => {
    onNews(security);
    show(security);
  });
}

// rpkiTrouble returns a tone and a sentence if routes get no verdict, or soon may not.
export function rpkiTrouble(rpki) {
  const down = rpki?.sources.filter((source) => source.state === "down") ?? [];
  if (rpki && !rpki.ready) return ["bad", `${rpki.expired ? "The RPKI data has expired" : "There is no RPKI data yet"}, so routes get no verdict.`];
  if (down.length) return ["warn", `${down.map((source) => source.name).join(", ")}: this source of RPKI data is down. The data in force is still current.`];
}

export const prefixLink = (prefix) => h("a.link.mono", { href: link("routes", { prefix }) }, prefix);

const sighting = (e) => [h("td", peerName(e)), h("td.muted", e.rib), h("td.mono", h("span.path", pathText(e)))];

function show({ rpki, watch, verdicts, alerts, alerts_total: total, alerts_damped: damped, leaks }) {
  const trouble = rpkiTrouble(rpki);
  render(byId("security-tiles"),
    tile("ROAs", rpki?.ready ? compact(rpki.roas) : "–", rpki?.ready ? plural(rpki.aspas ?? 0, "ASPA") : rpki ? "no current data" : "RPKI is off"),
    tile("Invalid announcements", rpki ? h("a.link", { href: link("routes", { rpki: "invalid" }), title: "Show the routes that are invalid now" }, compact(verdicts.invalid)) : "–",
      `${compact(verdicts.valid)} valid · ${compact(verdicts.not_found)} not found`),
    tile("Leaks", compact(verdicts.leaks), `${compact(verdicts.aspa_invalid)} paths invalid by ASPA`),
    tile("Alerts", h(total ? "span.text-bad" : "span", compact(total)), `${plural(damped, "repeat")} damped`));

  render(byId("validators-note"), rpki?.updated && `updated ${ago(rpki.updated)}`, rpki?.expires && `, good until ${dateTime(rpki.expires)}`);
  render(byId("validators"), trouble && h(`p.banner.${trouble[0]}`, trouble[1]), rpki ? sources(rpki.sources)
    : h("p.empty", "Origins are not validated. Name a validator with ", h("code", "--rpki"), ", or its export with ", h("code", "--rpki-file"), "."));
  render(byId("alerts"), alerts.length ? alertTable(alerts)
    : h("p.empty", watch.length ? "No announcement has broken a rule." : ["No prefix is watched. List your own under ", h("code", "watch"), " in the settings file."]));
  byId("leaks-panel").hidden = !leaks.length;
  render(byId("leaks"), table(["Prefix.key", "When.bare", "Router.bare", "Peer", "View.bare", "AS path", "Only to customers of.fill"], leaks.map((leak) => h("tr",
    h("td", prefixLink(leak.prefix)), h("td", when(leak.received)), h("td", routerLink(leak)), sighting(leak),
    h("td.fill", leak.only_to_customer === undefined ? none() : asLink(leak.only_to_customer))))));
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

function alertTable(alerts) {
  return table(["Prefix.key", "Alert.bare", "When.bare", "Router.bare", "Peer", "View.bare", "AS path", "Expected.fill"], alerts.map((alert) => h("tr",
    h("td", prefixLink(alert.prefix)), h("td", pill("bad", alert.kind)), h("td", when(alert.received)), h("td", routerLink(alert)),
    sighting(alert), h("td.wrap", muted(alert.rule.prefix, " ", ruleText(alert.rule))))));
}
