// Pieces that the routers, their details and the tail have in common.

import { h, muted, none, pill, state } from "./dom.js";
import { age, ago, compact, dateTime, plural } from "./format.js";

// Somebody meant these to happen; the other causes are failures.
const planned = new Set(["admin-shutdown", "admin-reset", "deconfigured", "config-change"]);

export const cause = (down) => pill(planned.has(down.cause) ? "info" : down.cause === "unknown" ? "plain" : "bad", down.cause, down.error);

export const quoted = (text) => text && h("q.clip", { title: text }, text);

// lastDown names the peer in a list of routers, and the error in a list of peers.
export function lastDown(down, withPeer) {
  if (!down) return none();
  return h("div.row", cause(down), withPeer && h("span.mono", down.peer_ip),
    h("span.muted", { title: dateTime(down.at) }, ago(down.at)),
    !withPeer && down.error && h("span.clip", { title: down.error }, down.error), quoted(down.shutdown_message));
}

export function sessionState(session) {
  if (!session.ended) return h("div.row", state("good", "up"), h("span.muted", { title: `since ${dateTime(session.started)}` }, age(session.started)));
  return h("div.row", state("bad", session.end_reason ?? "ended", session.end_info), h("span.muted", { title: dateTime(session.ended) }, ago(session.ended)));
}

export function sequenceHealth(session) {
  if (!session.sequenced) return h("span.faint", { title: "This router does not number its messages" }, "–");
  const findings = [
    session.gaps > 0 && pill("warn", plural(session.gaps, "gap"), `${plural(session.missing, "number")} did not arrive in time`),
    session.late > 0 && pill("warn", `${compact(session.late)} late`, "Arrived after the gap was reported"),
    session.duplicates > 0 && pill("plain", plural(session.duplicates, "duplicate")),
    session.reordered > 0 && pill("plain", `${compact(session.reordered)} reordered`, "Arrived out of order, delivered in order"),
    session.held > 0 && pill("info", `${session.held} held`, "Waiting for an earlier number"),
  ].filter(Boolean);
  return findings.length ? h("div.row", findings) : muted("in order");
}

export const bmpVersion = (session) => session.bmp_version && [`v${session.bmp_version}`, session.bmp_version > 3 && session.tlv_scheme].filter(Boolean).join(" ");

export const routeName = (route) => [route.rd, route.nlri_key ?? route.prefix].filter(Boolean).join(" ");
