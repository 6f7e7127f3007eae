// All peers of all routers, with those that are down first.

import { asLink, downs, lastDown, peerName, peerState, routerLink } from "./cells.js";
import { byId, h, none, pill, render, table } from "./dom.js";
import { count, plural } from "./format.js";
import { Pager } from "./pager.js";
import { watch } from "./panel.js";
import { peerKey } from "./paths.js";
import { bind, isShown, link, linkWith, param, pick } from "./place.js";

export function startPeers() {
  const panel = byId("peers");
  const pager = new Pager(byId("all-peers-pager"), 50, "offset");
  const question = () => isShown(panel) && { ...pick(["q", "state", "router", "peer"]), offset: pager.offset, limit: pager.limit };
  const clear = () => ["all-peers-count", "all-peers", "all-peers-pager"].forEach((id) => render(byId(id)));
  watch(panel, { from: "peers", question, clear, pause: 1000, lingering: ["q", "state", "offset"], show({ total, matched, down, unknown, peers }) {
    const narrowed = [param("router"), param("peer")].filter(Boolean).join(" ");
    render(byId("all-peers-count"), matched < total ? `${count(matched)} of ${plural(total, "peer")}` : plural(total, "peer"),
      down > 0 && [", ", h("span.text-bad", `${count(down)} down`)],
      unknown > 0 && param("state") !== "unknown" && [", plus ", h("a.link", { href: linkWith({ state: "unknown", offset: "" }) }, `${count(unknown)} unknown`)], " ",
      narrowed && h("span.chip", h("span.clip", narrowed), h("a", { href: linkWith({ router: "", peer: "" }), "aria-label": "Remove this filter" }, "×")));
    render(byId("all-peers"), matched ? peerTable(peers)
      : h("p.empty", !total && !unknown ? "No router has reported a peer." : param("q") ? ["No router or peer matches ", h("q", param("q")), "."] : "No peer matches."));
    pager.show(matched);
  } });
  bind(byId("all-peers-search"), "q", "offset");
  bind(byId("all-peers-state"), "state", "offset");
}

export const peerRoutesLink = (router, peer) => link("routes", { router, peer: peerKey(peer) });

export function peerTable(peers) {
  const routes = (peer) => (peer.omitted ? pill("warn", "not kept", "The live RIB gave up this peer at its memory limit")
    : peer.up ? h("a.link.light", { href: peerRoutesLink(peer.router, peer) }, peer.routes === undefined ? "show" : count(peer.routes)) : none());
  return table(["Peer.key", "AS.bare", "Router.bare", "State.bare", "Routes.num", "Flaps.num", "Last down.fill"], peers.map((peer) => h("tr", { "data-key": `${peer.router_key} ${peerKey(peer)}` },
    h("td", h("div.row", h("a.plain-link", { href: link("peer", { router: peer.router, peer: peerKey(peer) }) }, peerName(peer, false)))),
    h("td", asLink(peer.peer_asn)),
    h("td", h("div.row", routerLink(peer), peer.suspect && pill("bad", "suspect"))),
    h("td", peerState(peer)),
    h("td.num", routes(peer)),
    h("td.num", downs(peer)),
    h("td.fill", lastDown(peer.last_down)))));
}
