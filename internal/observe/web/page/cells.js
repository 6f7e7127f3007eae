// Pieces that several views have in common.

import { h, muted, none, pill, state } from "./dom.js";
import { age, ago, clock, compact, dateTime, plural } from "./format.js";
import { nameOfAS, nameOfPeer, titledAS } from "./names.js";
import { link, linkWith, param, place } from "./place.js";

// Somebody meant these to happen; the other causes are failures.
const planned = new Set(["admin-shutdown", "admin-reset", "deconfigured", "config-change"]);

export const cause = (down) => pill(planned.has(down.cause) ? "info" : down.cause === "unknown" ? "plain" : "bad", down.cause, down.error);

export const quoted = (text) => text && h("q.clip", { title: text }, text);

export const when = (time) => h("span.muted", { title: dateTime(time) }, `${clock(time)}, ${ago(time)}`);

// lastDown names the peer in a list of routers, and the error in a list of peers.
export function lastDown(down, withPeer) {
  if (!down) return none();
  return h("div.row", cause(down), withPeer && h("span.mono", down.peer_ip),
    when(down.at),
    !withPeer && down.error && h("span.clip", { title: down.error }, down.error), quoted(down.shutdown_message));
}

export function sessionState(session) {
  const doubt = session.suspect && `Data was lost at ${dateTime(session.suspect_since)} (${session.suspect_reason}), so its routes may be wrong`;
  if (!session.ended) return h("div.row", doubt ? state("bad", "suspect", doubt) : state("good", "up"), h("span.muted", { title: `since ${dateTime(session.started)}` }, age(session.started)));
  if (session.reconnected) return h("div.row", state("plain", "replaced", session.end_reason), when(session.ended));
  return h("div.row", state("bad", session.end_reason ?? "ended", session.end_info), when(session.ended));
}

export function sequenceHealth(session) {
  if (!session.sequenced) return h("span.faint.none", { title: "This router does not number its messages" }, "–");
  const findings = [
    session.gaps > 0 && pill("warn", plural(session.gaps, "gap"), `${plural(session.missing, "number")} did not arrive in time`),
    session.late > 0 && pill("warn", `${compact(session.late)} late`, "Arrived after the gap was reported"),
    session.restarts > 0 && pill("plain", plural(session.restarts, "restart"), "The router began its numbers again"),
    session.outliers > 0 && pill("plain", plural(session.outliers, "outlier"), "A number far from its neighbours"),
    session.duplicates > 0 && pill("plain", plural(session.duplicates, "duplicate")),
    session.reordered > 0 && pill("plain", `${compact(session.reordered)} reordered`, "Arrived out of order, delivered in order"),
    session.held > 0 && pill("info", `${session.held} held`, "Waiting for an earlier number"),
  ].filter(Boolean);
  return findings.length ? h("div.row", findings) : muted("in order");
}

export const bmpVersion = (session) => session.bmp_version && [`v${session.bmp_version}`, session.bmp_version > 3 && session.tlv_scheme].filter(Boolean).join(" ");

export const routeName = (route) => [!route.nlri_key?.includes(route.rd) && route.rd, route.nlri_key ?? route.prefix].filter(Boolean).join(" ");

export const tile = (label, value, note, chart) =>
  h(chart ? "div.tile.wide" : "div.tile", h("div", h("div.label", label), h("div.value", value), h("div.note", note)), chart);

// A link from a table of the past stays in the past.
export function asLink(asn, text) {
  const href = link("routes", { as: asn, at: ["routes", "why"].includes(place().view) && param("at") });
  return text ? titledAS(h("a.plain-link", { href }, text), asn) : h("a.plain-link", { href }, `AS${asn}`, nameOfAS(asn));
}

export const prefixLink = (prefix, rd) => h("a.link.mono", { href: link("routes", { prefix, rd }) }, prefix);

// The name lets a link lead somewhere after the session has gone.
export const sessionLink = ({ session, router }) => (session ? linkWith({ session, name: router }) : link("routers", { q: router }));
export const routerLink = (source) => h("a.link.clip", { href: sessionLink(source), title: source.router }, source.router);

// shortNames returns a function that fits a name into room letters. Names whose beginnings differ stay
// whole, for the style sheet to cut. Others lose a domain, and then a part that tells none apart.
export function shortNames(names, room) {
  const all = [...new Set(names)];
  const tellsApart = (cut) => new Set(all.map(cut)).size === all.length;
  if (tellsApart((name) => name.slice(0, room - 1))) return (name) => name;
  const host = (name) => (name.length > room ? name.replace(/\.[a-z].*/i, "") : name);
  const whole = tellsApart(host) ? host : (name) => name;
  const fit = (cut) => (name) => (whole(name).length > room ? cut(whole(name)) : whole(name));
  const windows = Array.from({ length: 64 }, (_, i) => (name) => `${i ? "…" : ""}${name.slice(i, i + room - 1)}…`);
  return [(name) => `${name.slice(0, room / 4)}…${name.slice(Math.floor(room / 4) + 1 - room)}`, ...windows].map(fit).find(tellsApart) ?? whole;
}

export function peerName(peer, withAS = true) {
  const isLocRIB = peer.peer_type === "loc-rib";
  const instance = peer.table ?? peer.peer_rd;
  return h("span.peer", isLocRIB ? "Loc-RIB" : [nameOfPeer(peer), h("span.mono", { title: `BGP ID ${peer.peer_id}` }, peer.peer_ip)],
    withAS && !isLocRIB && [" ", titledAS(muted(`AS${peer.peer_asn}`), peer.peer_asn)],
    instance && !(isLocRIB && !peer.peer_rd && withAS) && [" ", h("span.muted.clip", { title: [peer.table, peer.peer_rd].filter(Boolean).join(" ") }, instance)]);
}

// A peer of a session that has ended is shown as it was, and has no age.
export function peerState(peer, hasEnded) {
  if (hasEnded) return h("div.row", state("plain", peer.up ? "was up" : "was down"), peer.since && muted(`from ${clock(peer.since)}`));
  return h("div.row",
    peer.implied ? state("good", "implied", "Routes came without a Peer Up") : peer.up ? state("good", "up")
      : peer.state === "unknown" ? state("warn", "unknown", "It was up when its router was last seen") : state("bad", "down"),
    peer.since && muted(`since ${clock(peer.since)}, ${age(peer.since)}`));
}

export const downs = (peer) => (peer.downs ? h(peer.downs > 1 ? "span.text-warn" : "span", compact(peer.downs)) : none());

export const verdictPill = (rpki, title) => pill({ valid: "good", invalid: "bad" }[rpki] ?? "plain", `RPKI ${rpki}`, title);

// verdicts may leave out a good verdict that is told once for the whole prefix.
export const verdicts = (route, onlyBad) => [
  (route.rpki === "invalid" || (route.rpki === "valid" && !onlyBad)) && [" ", verdictPill(route.rpki, route.rpki_reason && `Wrong ${route.rpki_reason}`)],
  route.aspa === "invalid" && [" ", pill("bad", "ASPA invalid")],
  route.leak && [" ", pill("bad", "leak", "Its Only-To-Customer attribute shows a leak")],
];
