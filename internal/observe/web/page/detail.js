// One session and its peers, in a dialog.

import { get, onTyped, poll } from "./api.js";
import { bmpVersion, lastDown, sequenceHealth, sessionState } from "./cells.js";
import { byId, h, muted, none, pill, render, state, table } from "./dom.js";
import { age, ago, bytes, compact, count, dateTime, plural, rate } from "./format.js";
import { Pager } from "./pager.js";

const columns = ["Peer", "AS", "State", "Routes/s.num", "Announced.num", "Withdrawn.num", "In table.num", "End-of-RIB", "Last down.fill"];

// startDetail returns the function that opens a session.
export function startDetail(showEventsOf) {
  const [dialog, search] = [byId("detail"), byId("peer-search")];
  let id, router;
  const pager = new Pager(byId("peer-pager"), 50, () => refresh());
  const load = () => dialog.open && get(`sessions/${encodeURIComponent(id)}`, { q: search.value, offset: pager.offset, limit: pager.limit });
  const refresh = poll(2000, load, (session) => {
    router = session.router;
    render(byId("detail-title"), router);
    render(byId("detail-facts"), facts(session));
    render(byId("peer-count"), session.ended ? "as they were when the session ended" : `${count(session.peers_up)} up, ${count(session.peers_down)} down`,
      session.peers_omitted && "; not all are listed");
    render(byId("peer-table"), session.matched ? table(columns, session.peers.map(row)) : h("p.empty", search.value ? "No peer matches." : "The router has reported no peer."));
    pager.show(session.matched);
  }, (error) => render(byId("detail-facts"), h("p.empty.text-bad", error.message)));

  onTyped(search, () => pager.goTo(0));
  byId("detail-close").addEventListener("click", () => dialog.close());
  // A press on the backdrop goes to the dialog, at a point to the left of it.
  dialog.addEventListener("mousedown", (press) => press.target === dialog && press.offsetX < 0 && dialog.close());
  byId("detail-events").addEventListener("click", () => {
    dialog.close();
    showEventsOf(router ?? "");
  });
  return (session) => {
    [id, router, search.value] = [session, undefined, ""];
    for (const part of ["detail-title", "detail-facts", "peer-count", "peer-table", "peer-pager"]) render(byId(part));
    dialog.showModal();
    pager.goTo(0);
  };
}

function facts(s) {
  const fact = (name, value, wide) => value && h(wide ? "div.wide" : "div", h("dt", name), h("dd", value));
  const reasons = (tone, list) => list && h("div.row.flow", list.map((item) => pill(tone, `${item.reason} × ${compact(item.count)}`)));
  return h("dl.facts",
    fact("Session", sessionState(s)),
    fact("Address", s.router_ip),
    fact("BGP identity", s.router_id && `${s.router_id}, AS${s.asn}`),
    fact("BMP", bmpVersion(s)),
    fact("Messages", [count(s.messages), " ", muted(`(${bytes(s.bytes)}, ${rate(s.message_rate)}/s)`)]),
    fact("Routes", `${compact(s.announced)} announced, ${compact(s.withdrawn)} withdrawn`),
    fact("Last message", s.last_message && ago(s.last_message)),
    fact("Session ID", h("span.mono", s.session)),
    fact("sysName", s.sys_name !== s.router && s.sys_name, true),
    fact("sysDescr", s.sys_descr, true),
    fact("Why it ended", s.end_info, true),
    fact("Sequence", s.sequenced ? sequenceHealth(s) : muted("not numbered"), true),
    fact("Quirks", reasons("plain", s.quirks), true),
    fact("Decode errors", s.error_reasons && [reasons("bad", s.error_reasons), muted("Latest: ", s.last_decode_error)], true));
}

function row(peer) {
  const complete = peer.end_of_rib ?? [];
  const isLocRIB = peer.peer_type === "loc-rib";
  return h("tr",
    h("td", h("div.row", isLocRIB ? h("span", "Loc-RIB") : h("span.mono", { title: `BGP ID ${peer.peer_id}` }, peer.peer_ip),
      peer.peer_rd && h("span.mono.muted", peer.peer_rd), peer.table && h("span.muted.clip", { title: peer.table }, peer.table))),
    h("td", peer.peer_asn),
    h("td", h("div.row",
      peer.implied ? state("good", "implied", "Routes came without a Peer Up") : peer.up ? state("good", "up") : state("bad", "down"),
      h("span.muted", { title: `since ${dateTime(peer.since)}` }, age(peer.since)),
      peer.downs > 1 && pill("warn", plural(peer.downs, "down")))),
    h("td.num", peer.route_rate ? rate(peer.route_rate) : none()),
    h("td.num", count(peer.announced)),
    h("td.num", count(peer.withdrawn)),
    h("td.num", { title: "By the router's own statistics" }, peer.reported_routes === undefined ? none() : count(peer.reported_routes)),
    h("td", { title: complete.map((end) => `${end.rib} ${end.family}`).join("\n") }, complete.length ? plural(complete.length, "table") : none()),
    h("td.fill", lastDown(peer.last_down)));
}
