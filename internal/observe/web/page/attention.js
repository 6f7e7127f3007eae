// What an engineer should see first: the panel of troubles, the counts in the
// navigation, and the connections that were refused.

import { get, poll } from "./api.js";
import { when } from "./cells.js";
import { byId, h, muted, pill, render, table } from "./dom.js";
import { compact, count, plural, secondsSince } from "./format.js";
import { peersPause, peerTable } from "./peers.js";
import { isShown, link, onPlace } from "./place.js";
import { prefixLink, rpkiTrouble } from "./security.js";

const listedPeers = 5;
const alertSeconds = 3600;

// startAttention returns the function that takes news, as {status} or {security}.
export function startAttention() {
  const panel = byId("attention");
  const known = {};
  function take(news) {
    const { status, security, down, gone } = Object.assign(known, news);
    const alerts = security?.alerts.filter((alert) => secondsSince(alert.received) < alertSeconds) ?? [];
    const rpki = rpkiTrouble(security?.rpki);
    const items = [gone && routerItems(gone), status && collectorTroubles(status), rpki && item(rpki[0], "RPKI", rpki[1], "security"), alertItems(alerts)].flat(2).filter(Boolean);
    panel.hidden = !items.length && !down?.matched;
    render(byId("troubles"), items);
    render(byId("down-peers"), down?.matched > 0 && peerTable(down.peers));
    render(byId("down-count"), down?.matched > 0 && h("a.link", { href: link("peers", { state: "down" }) }, `${plural(down.matched, "peer")} down`));
    badge("peers", status?.peers_down);
    badge("routers", status && status.suspect + status.routers_down);
    badge("security", rpki ? "!" : alerts.length);
    if (news.status) showRefusals(status);
  }
  const load = (signal) => isShown(panel) && get("peers", { state: "down", limit: listedPeers }, { signal });
  const refresh = poll(() => peersPause(known.down?.source), load, (down) => take({ down }), () => take({ down: undefined }));
  onPlace([], refresh);
  const loadGone = (signal) => isShown(panel) && get("routers", { state: "down", limit: listedPeers }, { signal });
  onPlace([], poll(2000, loadGone, (gone) => take({ gone })));
  return take;
}

const badge = (view, value) => render(byId(`${view}-badge`), value ? pill("bad", Number.isInteger(value) ? compact(value) : value) : "");

const item = (tone, label, text, view, params) =>
  h("li", pill(tone, label), h("span.wrap", text, " ", view && h("a.link", { href: link(view, params) }, "Show")));

function collectorTroubles({ suspect, sinks, looking_glass: glass }) {
  const omitted = glass?.live_rib?.peers_omitted;
  return [
    suspect > 0 && item("bad", "suspect", `Data of ${plural(suspect, "BMP session")} was lost. Routes from there may be wrong until the router connects again.`, "routers", { sort: "trouble" }),
    sinks.filter((sink) => !sink.up).map((sink) => item("bad", "sink", `${sink.name} is failing, and its events wait in the journal.`, "delivery")),
    omitted > 0 && item("warn", "live RIB", [`It is at its memory limit, and lacks ${plural(omitted, "peer")}. Raise `, h("code", "--live-rib"), "."], "peers"),
  ];
}

function routerItems({ routers, matched }) {
  return [
    routers.map(({ router, reason, since, peers_unknown: unknown }) => item("bad", "router", [h("strong", router),
      reason === "never-connected" ? " is in the settings, and has never connected." : [` has no BMP session (${reason}), and was last seen `, when(since), "."],
      unknown > 0 && ` The state of ${plural(unknown, "peer")} is unknown.`], unknown > 0 && "peers", { router, state: "unknown" })),
    matched > routers.length && item("bad", "router", `${plural(matched - routers.length, "more router")} without a BMP session.`),
  ].flat();
}

// Every router that sees a hijack raises an alert, so they are told once for each prefix.
function alertItems(alerts) {
  return [...Map.groupBy(alerts, (alert) => alert.prefix)].slice(0, 3).map(([prefix, list]) => {
    const distinct = (of) => [...new Set(list.map(of))];
    const origins = distinct((alert) => alert.origin_asn).filter((asn) => asn !== undefined).map((asn) => `AS${asn}`);
    return item("bad", "alert", [prefixLink(prefix), origins.length > 0 && ` from ${origins.join(", ")}`, `: ${distinct((alert) => alert.kind).join(", ")}, on `,
      `${plural(distinct((alert) => alert.router).length, "router")}, `, when(list[0].received), "."], "security");
  });
}

function showRefusals({ refused, refusals = [] }) {
  byId("refusals").hidden = !refusals.length;
  render(byId("refusal-count"), `${count(refused)} since the start`);
  render(byId("refusal-table"), table(["Address.key", "Last.bare", "Attempts.num", "Reason", "What to do.fill"], refusals.map((refusal) => h("tr",
    h("td", h("span.mono", refusal.address)), h("td", when(refusal.last)), h("td.num", count(refusal.count)),
    h("td.wrap.reason", refusal.detail ?? refusal.reason), h("td.wrap", muted(refusal.fix))))));
}
