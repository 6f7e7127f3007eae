// The table of sessions. The server filters, sorts and cuts it, so a thousand
// routers cost the browser no more than a page of them.

import { bmpVersion, lastDown, routerLink, sequenceHealth, sessionLink, sessionState, when } from "./cells.js";
import { byId, h, none, onPick, pill, render, table } from "./dom.js";
import { compact, count, plural, rate } from "./format.js";
import { Pager } from "./pager.js";
import { watch } from "./panel.js";
import { bind, go, isShown, link, param, pick } from "./place.js";

const columns = ["Router.key", "Address.bare", "Session.bare", "BMP", "Peers.num", "Routes/s.num", "Routes seen.num", "Sequence", "Decoding", "Last peer down.fill"];

export function startRouters() {
  const panel = byId("routers");
  const pager = new Pager(byId("router-pager"), 20, "offset");
  const question = () => isShown(panel) && { ...pick(["q", "sort"]), offset: pager.offset, limit: pager.limit };
  const clear = () => ["router-count", "router-table", "router-pager"].forEach((id) => render(byId(id)));
  watch(panel, { from: "sessions", question, clear, lingering: ["q", "sort", "offset"], show({ total, matched, sessions }) {
    render(byId("router-count"), matched < total ? `${count(matched)} of ${plural(total, "session")}` : plural(total, "session"));
    render(byId("router-table"), matched ? routerTable(sessions) : h("p.empty", total ? "No session matches." : "No router has connected since the collector started."));
    pager.show(matched);
  } });
  bind(byId("router-search"), "q", "offset");
  bind(byId("router-sort"), "sort", "offset");
  startGone();
  onPick(document.body, "session", (session, clicked) => go(sessionLink({ session, router: clicked.dataset.router })));
}

// The roster also knows the routers that have had no session since the collector started.
function startGone() {
  const panel = byId("gone");
  const pager = new Pager(byId("gone-pager"), 20, "gone-offset");
  const question = () => isShown(panel) && { state: "down", q: param("q"), offset: pager.offset, limit: pager.limit };
  watch(panel, { from: "routers", question, clear: () => (panel.hidden = true), lingering: ["q", "offset"], show({ matched, routers }) {
    panel.hidden = !matched;
    render(byId("gone-table"), table(["Router.key", "Address.bare", "Why.bare", "Since", "Peers.fill"], routers.map((router) => h("tr", { "data-key": router.router_key },
      h("td", h("strong.wrap", router.router)), h("td.mono.muted", router.router_ip), h("td", pill("bad", router.reason)), h("td", when(router.since)),
      h("td.fill", router.peers_unknown ? h("a.link", { href: link("peers", { router: router.router, state: "unknown" }) }, `${count(router.peers_unknown)} unknown`) : none())))));
    pager.show(matched);
  } });
}

export const routerTable = (sessions) => table(columns, sessions.map(row));

function row(session) {
  const open = !session.ended;
  return h(open ? "tr.pick" : "tr.pick.ended", { "data-key": session.session, "data-session": session.session, "data-router": session.router },
    h("td", routerLink(session)),
    h("td", h("span.mono.muted", session.router_ip)),
    h("td", sessionState(session)),
    h("td.muted", bmpVersion(session)),
    h("td.num", open ? [session.peers_down > 0 && [h("span.text-bad", `${count(session.peers_down)} down`), h("span.faint", " · ")], `${count(session.peers_up)} up`] : none()),
    h("td.num", open && session.route_rate ? rate(session.route_rate) : none()),
    h("td.num", { title: `${count(session.announced)} routes announced, ${count(session.withdrawn)} withdrawn` }, compact(session.announced + session.withdrawn)),
    h("td", sequenceHealth(session)),
    h("td", decoding(session)),
    h("td.fill", lastDown(session.last_down, true)));
}

function decoding({ quirks = [], decode_errors: errors, last_decode_error: lastError }) {
  if (!errors && !quirks.length) return h("span.muted", "clean");
  return h("div.row",
    errors > 0 && pill("bad", plural(errors, "error"), lastError),
    quirks.length > 0 && pill("plain", plural(quirks.length, "quirk"), quirks.map((quirk) => quirk.reason).join("\n")));
}
