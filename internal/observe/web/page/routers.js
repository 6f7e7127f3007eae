// The table of sessions. The server filters, sorts and cuts it, so a thousand
// routers cost the browser no more than a page of them.

import { get, poll } from "./api.js";
import { bmpVersion, lastDown, routerLink, sequenceHealth, sessionLink, sessionState } from "./cells.js";
import { byId, h, none, onPick, pill, render, table } from "./dom.js";
import { compact, count, plural, rate } from "./format.js";
import { Pager } from "./pager.js";
import { bind, go, isShown, onPlace, param } from "./place.js";

const columns = ["Router.key", "Address.bare", "Session.bare", "BMP", "Peers.num", "Routes/s.num", "Routes seen.num", "Sequence", "Decoding", "Last peer down.fill"];

export function startRouters() {
  const panel = byId("routers");
  const pager = new Pager(byId("router-pager"), 20, "offset");
  const load = (signal) => isShown(panel) && get("sessions", { q: param("q"), sort: param("sort"), offset: pager.offset, limit: pager.limit }, { signal });
  const refresh = poll(2000, load, ({ total, matched, sessions }) => {
    render(byId("router-count"), matched < total ? `${count(matched)} of ${plural(total, "session")}` : plural(total, "session"));
    render(byId("router-table"), matched ? routerTable(sessions) : h("p.empty", total ? "No router matches." : "No router yet."));
    pager.show(matched);
  }, (error) => error.status === 400 && render(byId("router-table"), h("p.empty.text-bad", error.message)));
  bind(byId("router-search"), "q", "offset");
  bind(byId("router-sort"), "sort", "offset");
  onPlace(["q", "sort", "offset"], refresh);
  onPick(document.body, "session", (session, clicked) => go(sessionLink({ session, router: clicked.cells[0].textContent })));
}

export const routerTable = (sessions) => table(columns, sessions.map(row));

function row(session) {
  const open = !session.ended;
  return h(open ? "tr.pick" : "tr.pick.ended", { "data-session": session.session },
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
