// An address or an AS number in the search box may also mean a peer or a router.
// Those are shown above its routes.

import { get, poll } from "./api.js";
import { byId, h, render } from "./dom.js";
import { count } from "./format.js";
import { peerTable } from "./peers.js";
import { isShown, link, onPlace, param } from "./place.js";
import { routerTable } from "./routers.js";

const limit = 5;

export function startMatches(routesPanel) {
  const panel = byId("matches");
  async function load(signal) {
    const address = !param("prefix").includes("/") && param("prefix");
    const asn = param("as") || param("origin_asn");
    // The peers are those of the present, which would mislead beside a table of the past.
    if (!isShown(routesPanel) || param("at") || !(address || asn)) return undefined;
    const question = address ? { peer: address } : { q: `AS${asn}` };
    const [found, routers] = await Promise.all([
      get("peers", { ...question, limit }, { signal }),
      address && get("sessions", { q: canonical(address), limit: 1000 }, { signal }),
    ]);
    return { question, ...found, sessions: routers ? routers.sessions.filter((s) => s.router_ip === canonical(address)).slice(0, limit) : [] };
  }
  const refresh = poll(20000, load, ({ question, matched, peers, sessions }) => {
    panel.hidden = !peers.length && !sessions.length;
    render(panel,
      peers.length > 0 && [
        h("header", h("h2", question.peer ? "Peers at this address" : "Peers in this AS"),
          matched > limit && h("a.link", { href: link("peers", question) }, `all ${count(matched)}`)),
        h("div.scroll", peerTable(peers)),
      ],
      sessions.length > 0 && [h("header", h("h2", "Routers at this address")), h("div.scroll", routerTable(sessions))]);
  });
  onPlace(["prefix", "as", "origin_asn", "at"], () => {
    panel.hidden = true;
    refresh();
  });
}

// canonical has the browser spell an IPv6 address as the collector does (RFC 5952).
const canonical = (address) => (address.includes(":") && URL.canParse(`//[${address}]`, location.origin) ? new URL(`//[${address}]`, location.origin).hostname.slice(1, -1) : address);
