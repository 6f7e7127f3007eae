// An address or an AS number in the search box may also mean a peer, a router or an EVPN host.
// Those are shown above its routes.

import { get } from "./api.js";
import { byId, h, render } from "./dom.js";
import { count } from "./format.js";
import { watch } from "./panel.js";
import { pathsOf } from "./paths.js";
import { peerTable } from "./peers.js";
import { isShown, link, param } from "./place.js";
import { routerTable } from "./routers.js";
import { comparison } from "./routetable.js";

const limit = 5;

export function startMatches(view) {
  const address = () => isShown(view) && !param("prefix").includes("/") && param("prefix");
  const asn = () => isShown(view) && (param("as") || param("origin_asn"));
  // The peers and the routers are those of the present, which would mislead beside a table of the past.
  const present = (question) => !param("at") && question;

  match("peer-matches", "peers", () => present(address() ? { peer: address(), limit } : asn() && { q: `AS${asn()}`, limit }), 2000, ({ matched, peers }, { peer, q }) => {
    render(byId("peer-matches").querySelector("h2"), peer ? "Peers at this address" : "Peers in this AS");
    return matched > 0 && [peerTable(peers), matched > limit && h("p.more", h("a.link", { href: link("peers", { peer, q }) }, `and ${count(matched - limit)} more`))];
  });
  match("router-matches", "sessions", () => present(address() && { q: canonical(address()), limit: 1000 }), 5000, ({ sessions }, { q }) => {
    const own = sessions.filter((s) => s.router_ip === q);
    return own.length > 0 && [routerTable(own.slice(0, limit)), own.length > limit && h("p.more", h("a.link", { href: link("routers", { q }) }, `and ${count(own.length - limit)} more`))];
  });
  const hosts = async (asked, options) => ({ ...await get("routes", asked, options), warnings: [] }); // The routes below have them too.
  match("host-matches", hosts, () => address() && { host: address(), at: param("at"), rd: param("rd"), limit: 20 }, Infinity, (answer, { host, at }) =>
    answer.routes.length > 0 && [comparison(pathsOf(answer, false)), answer.truncated && h("p.more", h("a.link", { href: link("routes", { host, at }) }, "and more"))]);
}

// match shows a panel only while draw has something for it.
function match(id, from, question, pause, draw) {
  const panel = byId(id);
  const show = (answer, asked) => {
    const content = answer && draw(answer, asked);
    panel.hidden = !content;
    render(panel.querySelector(".scroll"), content);
  };
  watch(panel, { from, question, pause, show, clear: show });
}

// canonical has the browser spell an IPv6 address as the collector does (RFC 5952).
const canonical = (address) => (address.includes(":") && URL.canParse(`//[${address}]`, location.origin) ? new URL(`//[${address}]`, location.origin).hostname.slice(1, -1) : address);
