// One session and its peers, in a dialog.

import { get } from "./api.js";
import { asLink, bmpVersion, downs, lastDown, peerName, peerState, sequenceHealth, sessionState } from "./cells.js";
import { byId, h, muted, none, pill, render, table } from "./dom.js";
import { ago, bytes, compact, count, dateTime, plural, rate } from "./format.js";
import { Pager } from "./pager.js";
import { watch } from "./panel.js";
import { peerKey } from "./paths.js";
import { peerRoutesLink } from "./peers.js";
import { amend, bind, link, onPlace, param } from "./place.js";

const columns = ["Peer.key", "AS.bare", "State.bare", "Routes/s.num", "Announced.num", "Withdrawn.num", "In table.num", "End-of-RIB", "Flaps.num", "Last down.fill"];

// The dialog is open, over any view, while the address bar names a session.
export function startDetail() {
  const dialog = byId("detail");
  const pager = new Pager(byId("peer-pager"), 50, "session-offset");
  const question = () => param("session") && { session: param("session"), q: param("session-q"), offset: pager.offset, limit: pager.limit };
  const from = ({ session, ...asked }, options) => get(`sessions/${encodeURIComponent(session)}`, asked, options);
  const clear = () => ["detail-facts", "peer-count", "peer-table", "peer-pager"].forEach((id) => render(byId(id)));
  const explain = (error) => error.status === 404 &&
    h("p.empty", "This session has ended, or belongs to another collector. ", h("a.link", { href: link("peers", { router: param("name") }) }, "Show the router's peers now"), ".");
  watch(dialog, { from, question, clear, explain, lingering: ["q", "offset"], show(session) {
    showName(session.router);
    render(byId("detail-facts"), facts(session));
    render(byId("peer-count"), session.ended ? "as they were when the session ended" : `${count(session.peers_up)} up, ${count(session.peers_down)} down`,
      session.peers_omitted && "; not all are listed");
    render(byId("peer-table"), session.matched ? table(columns, session.peers.map((peer) => row(session, peer)))
      : h("p.empty", param("session-q") ? "No peer matches." : "The router has reported no peer."));
    pager.show(session.matched);
  } });

  function follow() {
    clear();
    showName(param("name"));
    if (!param("session")) dialog.close();
    else if (!dialog.open) dialog.showModal();
  }
  follow();
  onPlace(["session"], follow);
  bind(byId("peer-search"), "session-q", "session-offset");
  dialog.addEventListener("close", () => !dialog.open && param("session") && amend({ session: "", name: "", "session-q": "", "session-offset": "" }));
  byId("detail-close").addEventListener("click", () => dialog.close());
  // A press on the backdrop goes to the dialog, at a point to the left of it.
  dialog.addEventListener("mousedown", (press) => press.target === dialog && press.offsetX < 0 && dialog.close());
}

function showName(router) {
  render(byId("detail-title"), router);
  byId("detail-routes").href = link("routes", { router, at: param("at") });
  byId("detail-events").href = link("tail", { router });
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
    fact("Suspect", s.suspect && h("span.text-bad", `Some of its data was lost at ${dateTime(s.suspect_since)} (${s.suspect_reason}), so its routes may be wrong. `,
      !s.ended && "Reset its BMP session to have the router send its tables again."), true),
    fact("sysName", s.sys_name !== s.router && s.sys_name, true),
    fact("sysDescr", s.sys_descr, true),
    fact("Why it ended", s.end_info, true),
    fact("Sequence", s.sequenced ? sequenceHealth(s) : muted("not numbered"), true),
    fact("Quirks", reasons("plain", s.quirks), true),
    fact("Decode errors", s.error_reasons && [reasons("bad", s.error_reasons), muted("Latest: ", s.last_decode_error)], true));
}

function row(session, peer) {
  const complete = peer.end_of_rib ?? [];
  return h("tr", { "data-key": peerKey(peer) },
    h("td", h("div.row", h("a.plain-link", { href: peerRoutesLink(session.router, peer), title: "Show its routes" }, peerName({ ...session, ...peer }, false)))),
    h("td", asLink(peer.peer_asn)),
    h("td", peerState(peer, session.ended)),
    h("td.num", peer.route_rate && !session.ended ? rate(peer.route_rate) : none()),
    h("td.num", count(peer.announced)),
    h("td.num", count(peer.withdrawn)),
    h("td.num", { title: "By the router's own statistics" }, peer.reported_routes === undefined ? none() : count(peer.reported_routes)),
    h("td", { title: complete.map((end) => `${end.rib} ${end.family}`).join("\n") }, complete.length ? plural(complete.length, "table") : none()),
    h("td.num", downs(peer)),
    h("td.fill", lastDown(peer.last_down)));
}
