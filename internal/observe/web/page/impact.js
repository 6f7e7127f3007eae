// "What if?": the prefixes that would be lost, or would move, without a peer or a router.

import { get } from "./api.js";
import { peerName, routeName, tile } from "./cells.js";
import { h, muted, pill, render, table } from "./dom.js";
import { count, plural } from "./format.js";
import { explainAbsence, watch } from "./panel.js";
import { peerKey, vpnOf } from "./paths.js";
import { isShown, link, param, pick } from "./place.js";
import { momentOf, questionPanel } from "./question.js";

const parameters = ["peer", "router", "prefix", "match", "family", "rd", "as", "origin_asn", "community", "next_hop", "rpki", "at", "last_known"];

export function startImpact() {
  const { panel, body } = questionPanel("impact", "What if it goes down?", { peer: "Peer's name or address", router: "Router" });
  const isAsked = () => Boolean(param("peer") || param("router"));
  const clear = () => render(body, !isAsked() && h("p.empty", "Name a peer or a router, to see which prefixes would be lost without it, and where the others would move."));
  watch(panel, {
    from: async (asked, options) => (isAsked() ? get("impact", asked, options) : {}),
    // It may read every table, so it is asked once.
    question: () => isShown(panel) && pick(parameters), clear, lingering: ["at"], pause: Infinity, timeoutMs: 180000, explain: explainAbsence,
    show: (answer) => (answer.source ? render(body, answer.nothing_seen ? h("p.empty", "Nothing is known of it, so nothing can be predicted.") : impactOf(answer), momentOf(answer)) : clear()),
  });
}

function impactOf(answer) {
  const at = answer.at;
  return [
    h("div.tiles",
      tile("Lost", h(answer.lost ? "span.text-bad" : "span", count(answer.lost)), `${count(answer.covered)} under a less specific route`),
      tile("Moved", count(answer.moved), "would leave by another peer"),
      tile("Unchanged", count(answer.unchanged), "would leave as they do now")),
    answer.moved_to.length > 0 && h("div.scroll.moved", table(["Would move to.key", "Router.bare", "Prefixes.num", ".rest"], answer.moved_to.map((exit) =>
      h("tr", { "data-key": `${exit.router} ${peerKey(exit)}` }, h("td", peerName(exit)), h("td", h("span.clip", exit.router)), h("td.num", count(exit.prefixes)), h("td"))))),
    answer.lost_prefixes.length > 0 && h("div.scroll.lost", table(["Would be lost.key", "Still covered by.rest"], answer.lost_prefixes.map((lost) =>
      h("tr", h("td", h("div.row", h("a.link.mono", { href: link("why", { prefix: lost.prefix, rd: vpnOf(lost), at }) }, routeName(lost)), lost.peer_rd && muted(`in ${lost.peer_rd}`), lost.watched && pill("bad", "watched"))),
        h("td.mono", lost.covered_by ?? muted("nothing")))))),
    answer.lost > answer.lost_prefixes.length && h("p.more", `${plural(answer.lost - answer.lost_prefixes.length, "more route")} would be lost. `, h("code", "bmpcollector impact --all"), " lists them."),
    h("div.more", "This assumes:", h("ul.assumptions", answer.assumptions.map((text) => h("li.wrap", text)))),
  ];
}
