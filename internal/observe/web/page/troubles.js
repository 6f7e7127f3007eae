// All that is wrong, worked out from the latest answers. A trouble has a tone, and any of:
//
//   headline   a few words for the header, which shows those of the worst trouble
//   text       its line in the panel, with a label, a key among those of that label, a time (at) and an href
//   counts     what it adds to the badges in the navigation

import { prefixLink } from "./cells.js";
import { h } from "./dom.js";
import { bytes, plural, secondsSince } from "./format.js";
import { hopsOf } from "./paths.js";
import { link } from "./place.js";

export const listed = 5;
const isRecent = (time) => secondsSince(time) < 3600;

// The sources are in the order of their weight.
export function troublesOf({ status, security, gone, incidents }) {
  const isLive = (report) => isRecent(report.received) && !incidentOf(report, incidents)?.ended;
  const all = [
    status && [readiness(status), routers(status, gone), losses(status)],
    security && [alerts(security, isLive), leaks(security, isLive)],
    status && [delivery(status), peers(status)],
    security && rpkiTrouble(security.rpki),
    incidents && openIncidents(incidents),
  ].flat(Infinity).filter(Boolean);
  return all.sort((a, b) => (b.tone === "bad") - (a.tone === "bad"));
}

const readiness = ({ ready, not_ready: why }) => !ready && { tone: "bad", headline: "Not ready", label: "collector", text: `It takes no data: ${why}.`, href: link("delivery") };

function routers({ routers_down: down, routers_up: up }, gone) {
  const named = down ? gone?.routers ?? [] : [];
  const trouble = { tone: "bad", label: "router" };
  return down > 0 && [
    named.map(({ router, router_key: key, reason, since, peers_unknown: unknown }) => ({
      ...trouble, key, at: reason !== "never-connected" && since, href: unknown > 0 && link("peers", { router, state: "unknown" }),
      text: [h("strong", router), reason === "never-connected" ? " is in the settings, and has never connected." : ` has no BMP session (${reason}).`,
        unknown > 0 && ` The state of ${plural(unknown, "peer")} is unknown.`],
    })),
    {
      ...trouble, headline: up || down === 1 ? `${plural(down, "router")} down` : "All routers down", counts: { routers: down }, href: link("routers"),
      text: down > named.length && `${plural(down - named.length, named.length ? "more router" : "router")} without a BMP session.`,
    },
  ];
}

function losses({ suspect, sinks }) {
  const trouble = { tone: "bad", headline: "Data lost", label: "data lost" };
  return [
    suspect > 0 && {
      ...trouble, counts: { routers: suspect }, href: link("routers", { sort: "trouble" }),
      text: `Data of ${plural(suspect, "BMP session")} was lost. Routes from there may be wrong until the router connects again.`,
    },
    sinks.filter((sink) => sink.dropped_bytes || isRecent(sink.last_loss_at)).map((sink) => ({
      ...trouble, key: sink.name, href: link("delivery"), at: !sink.dropped_bytes && sink.last_loss_at,
      text: sink.dropped_bytes ? `The journal was full, and dropped ${bytes(sink.dropped_bytes)} that ${sink.name} will never get.` : `Some events never reached ${sink.name}.`,
    })),
  ];
}

function delivery({ sinks, journal, looking_glass: glass, clickhouse_silent_since: silent }) {
  const failing = sinks.filter((sink) => !sink.up);
  const omitted = glass?.live_rib?.peers_omitted;
  return [
    journal?.error && { tone: "bad", headline: "Journal failing", label: "journal", text: journal.error, href: link("delivery") },
    glass?.history?.error && { tone: "warn", headline: "History not recording", label: "history", text: glass.history.error, href: link("delivery") },
    silent && { tone: "bad", headline: "ClickHouse is silent", label: "ClickHouse", text: "ClickHouse does not answer.", at: silent },
    failing.map(({ name, dropped_bytes: dropped }) => ({
      tone: "bad", headline: `${plural(failing.length, "sink")} failing`, label: "sink", key: name, href: link("delivery"), counts: { delivery: 1 },
      text: dropped ? `${name} is failing, and the journal has no room for all of its events.` : `${name} is failing, and its events wait in the journal.`,
    })),
    omitted > 0 && {
      tone: "warn", headline: "Live RIB full", label: "live RIB", href: link("peers"),
      text: [`It is at its memory limit, and lacks ${plural(omitted, "peer")}. Raise `, h("code", "--live-rib"), "."],
    },
  ];
}

// The peers that are down have a table of their own, and those of a router that is down are in its line.
const peers = ({ peers_down: down, peers_unknown: unknown, routers_down: routersDown }) => [
  down > 0 && { tone: "warn", headline: `${plural(down, "peer")} down`, counts: { peers: down } },
  unknown > 0 && !routersDown && {
    tone: "warn", headline: `${plural(unknown, "peer")} unknown`, label: "peers", href: link("peers", { state: "unknown" }),
    text: `No BMP session reports ${plural(unknown, "peer")} that used to be up.`,
  },
];

// Incidents have a panel of their own, so they only colour the header.
function openIncidents({ open }) {
  const grave = open.filter(({ severity }) => severity !== "info");
  const tone = grave.some(({ severity }) => severity === "critical") ? "bad" : "warn";
  return grave.length > 0 && { tone, headline: plural(grave.length, "open incident"), counts: { incidents: grave.length } };
}

// incidentOf finds the incident that an alert or a leaked route is part of. An echo may be
// reported a little before or after it.
export function incidentOf(report, answer) {
  const at = Date.parse(report.received);
  const isAbout = (incident) => (report.type === "alert"
    ? incident.kind === (report.kind === "rpki-invalid" ? "rpki-invalid" : "hijack") && incident.prefix === report.prefix
      && (!incident.asns || incident.asns.some((asn) => report.as_path?.includes(asn)) || !report.as_path?.length)
    : incident.kind === "leak" && (incident.peer_ip === report.peer_ip || incident.evidence?.some(({ prefix }) => prefix === report.prefix)));
  return answer?.incidents.find((incident) => isAbout(incident) && Date.parse(incident.started) - 5000 <= at && !(Date.parse(incident.ended) + 1000 < at));
}

export function rpkiTrouble(rpki) {
  const down = rpki?.sources.filter((source) => source.state === "down").map((source) => source.name) ?? [];
  const trouble = { label: "RPKI", href: link("security"), counts: { security: 1 } };
  if (rpki && !rpki.ready) return { ...trouble, tone: "bad", headline: "No RPKI data", text: `${rpki.expired ? "The RPKI data has expired" : "There is no RPKI data yet"}, so routes get no verdict.` };
  if (down.length) return { ...trouble, tone: "warn", headline: "Validator down", text: `${down.join(", ")}: this source of RPKI data is down. The data in force is still current.` };
}

const distinct = (list, of) => [...new Set(list.map(of))].filter((value) => value !== undefined);

// entryFirst orders the reports of one route so that the peer at which it came in precedes
// its echoes. An external peer puts its own AS in front of the path, and an internal one does not.
export function entryFirst(reports) {
  const rank = (e) => (e.rib.startsWith("adj-in") ? (hopsOf(e).slice(0, 2).includes(String(e.peer_asn)) ? 0 : 1) : 2);
  return reports.toSorted((a, b) => rank(a) - rank(b) || a.received.localeCompare(b.received));
}

const place = (e) => [h("bdi", e.router), e.peer_type !== "loc-rib" && ` ${e.rib.startsWith("adj-out") ? "to" : "from"} ${e.peer_ip} (AS${e.peer_asn})`];

// told gives a line to each of the first groups, and one to the rest. The collector keeps
// only the latest reports, so there may be more than it lists.
function told(label, noun, groups, isCut, line) {
  const trouble = { tone: "bad", label, href: link("security") };
  const more = groups.length - listed;
  return groups.length > 0 && [
    groups.slice(0, listed).map(([key, list]) => ({ ...trouble, key, at: list[0].received, text: line(list) })),
    {
      ...trouble, headline: plural(groups.length, noun), counts: { security: groups.length },
      text: more > 0 ? `${isCut ? "At least " : ""}${plural(more, `more ${noun}`)}.` : isCut && "There were earlier ones, which are no longer listed.",
    },
  ];
}

// Every router that sees a hijack raises an alert, so they are told once for each prefix.
function alerts({ alerts: kept, alerts_total: total }, isLive) {
  const recent = kept.filter(isLive);
  return told("alert", "alert", [...Map.groupBy(recent, (alert) => alert.prefix)], recent.length === kept.length && total > kept.length, (list) => {
    const origins = distinct(list, (alert) => alert.origin_asn).map((asn) => `AS${asn}`);
    return [prefixLink(list[0].prefix), origins.length > 0 && ` from ${origins.join(", ")}`, `: ${distinct(list, (alert) => alert.kind).join(", ")}, first at `,
      place(entryFirst(list)[0]), `, on ${plural(distinct(list, (alert) => alert.router).length, "router")}.`];
  });
}

// A leak is told once for each peer, however many prefixes it has.
function leaks({ leaks: kept, verdicts }, isLive) {
  const recent = kept.filter(isLive);
  const isCut = recent.length === kept.length && verdicts.leaks > kept.length;
  return told("leak", "leak", [...Map.groupBy(recent, (leak) => `${leak.router} ${leak.peer_ip}`)], isCut, (list) => {
    const prefixes = distinct(list, (leak) => leak.prefix);
    return [prefixLink(prefixes[0]), prefixes.length > 1 && ` and ${isCut ? "at least " : ""}${prefixes.length - 1} more`, " leaked at ", place(list[0]), "."];
  });
}
