// One line for each type of event.

import { cause, prefixLink, quoted, routeName, verdicts } from "./cells.js";
import { h, muted, pill } from "./dom.js";
import { bytes, count, delay, plural } from "./format.js";
import { shortPath } from "./paths.js";
import { ruleText } from "./security.js";

const tones = {
  announce: "good", withdraw: "warn", router_up: "info", peer_up: "info", propagation: "info", sequence: "warn",
  router_down: "bad", peer_down: "bad", decode_error: "bad", data_loss: "bad", alert: "bad", incident: "warn",
};

export function kind(event) {
  const name = event.action ?? event.type;
  return pill(tones[name] ?? "plain", name);
}

const text = (value) => value && h("span.clip", { title: value }, value);
const labelled = (label, value) => value !== undefined && h("span", muted(label, " "), value);
const optionalDelay = (us) => (us === undefined ? undefined : delay(us));

const name = (e) => (e.prefix && !e.nlri_key ? [e.rd && h("strong.mono", e.rd), prefixLink(e.prefix, e.rd)] : h("strong.mono", routeName(e)));

const summaries = {
  route: (e) => [
    name(e), muted(e.rib), verdicts(e, true),
    e.as_path?.length > 0 && labelled("path", shortPath(e)),
    labelled("path ID", e.path_id), labelled("via", e.next_hop),
    e.communities && h("span.muted.clip", e.communities.join(" ")),
  ],
  propagation: (e) => [
    name(e), muted(e.rib), h("span", plural(e.hops?.length ?? 0, "hop")),
    e.hops?.length > 1 && labelled("total", optionalDelay(e.total_us)), labelled("arrival", optionalDelay(e.arrival_us)),
    e.stale && pill("plain", "stale"), !e.synced && pill("warn", "unsynced"),
  ],
  router_up: (e) => [text(e.sys_name), e.sys_descr && h("span.muted.clip", e.sys_descr)],
  router_down: (e) => [text(e.reason), text(e.info?.join("; "))],
  peer_up: (e) => [labelled("local", e.local_ip), labelled("table", e.table), e.peer_capabilities && h("span.muted.clip", e.peer_capabilities.join(" "))],
  peer_down: (e) => [cause(e), text(e.error ?? e.reason_text), quoted(e.shutdown_message)],
  end_of_rib: (e) => [text(e.family), muted(e.rib)],
  stats: (e) => text(e.stats?.map((s) => `${s.name ?? s.code}${s.family ? ` (${s.family})` : ""} ${s.value === undefined ? s.raw : count(s.value)}`).join(", ")),
  mirror: (e) => [text(e.pdu_type), e.errored && pill("bad", "errored"), e.messages_lost && pill("warn", "messages lost")],
  link_delay: (e) => [
    h("span.mono", `${e.local_node ?? e.local_ip ?? "?"} → ${e.remote_node ?? e.remote_ip ?? "?"}`),
    labelled("delay", optionalDelay(e.delay_us)), labelled("round trip", optionalDelay(e.round_trip_us)), muted(e.source), text(e.error),
  ],
  sequence: (e) => text(e.anomaly === "restart" ? `restart at ${e.first}, after ${e.last}` : `${e.anomaly} ${e.first === e.last ? e.first : `${e.first}–${e.last}`}`),
  alert: (e) => [name(e), text(e.kind), e.as_path && labelled("path", shortPath(e)), e.rule?.prefix && muted(`expected ${e.rule.prefix} ${ruleText(e.rule)}`)],
  incident: (e) => [text(e.kind), muted(e.state), text(e.summary)],
  decode_error: (e) => text(e.error),
  data_loss: (e) => [text(e.reason), e.bytes > 0 && text(bytes(e.bytes)), e.sessions && text(plural(e.sessions.length, "session")), text(e.detail)],
};

export const summary = (event) => [
  summaries[event.type]?.(event),
  event.late && pill("warn", "late"),
  event.quirks?.map((quirk) => pill("plain", quirk)),
];
