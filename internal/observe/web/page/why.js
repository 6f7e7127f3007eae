// "Why this path?": each router's choice for a destination, and where its other candidates lost.

import { get } from "./api.js";
import { asLink, peerName, routeName } from "./cells.js";
import { h, muted, none, pill, render, table } from "./dom.js";
import { explainAbsence, watch } from "./panel.js";
import { hopsOf, peerKey, vpnOf } from "./paths.js";
import { isShown, link, param, pick } from "./place.js";
import { momentOf, questionPanel } from "./question.js";

const parameters = ["prefix", "match", "router", "peer", "family", "rd", "as", "origin_asn", "community", "next_hop", "mac", "rpki", "at", "last_known"];
const words = { "loc-rib": ["good", "by its Loc-RIB"], "path-marking": ["good", "by its path marking"], reckoning: ["warn", "our own reckoning"] };

export const whyLink = () => h("a.button", { href: link("why", pick(parameters)) }, "Why this path?");

export function startWhy() {
  const { panel, body } = questionPanel("why", "Why this path?", { prefix: "Address or prefix", router: "Router" });
  const isAsked = () => parameters.some((name) => param(name) && !["router", "at"].includes(name));
  const clear = () => render(body, !isAsked() && h("p.empty", "Give an address or a prefix, to see which path each router has chosen, and why."));
  // An empty question needs no request.
  const from = async (asked, options) => (isAsked() ? get("why", asked, options) : {});
  watch(panel, {
    from, question: () => isShown(panel) && pick(parameters), clear, lingering: ["at"], timeoutMs: 60000, explain: explainAbsence,
    pause: (answer) => (answer.source === "live-rib" && param("prefix") && !param("match") ? 3000 : Infinity),
    show(answer) {
      if (!answer.routers) return clear();
      const isSure = !answer.unseen && !answer.nothing_seen && !answer.incomplete;
      render(body, answer.routers.map(choice),
        !answer.routers.length && h("p.empty", isSure ? "No router has such a route." : "No route is known, but not everything was seen."),
        answer.truncated && h("p.more", "There are more destinations than these. Narrow the question."), momentOf(answer));
    },
  });
}

function choice(c) {
  const [tone, word] = words[c.decided_by] ?? [];
  const instance = c.table ?? c.peer_rd;
  return h("div.choice", { "data-key": [c.router, c.router_ip, c.family, routeName(c), instance].join(" ") },
    h("div.row.flow", h("strong.clip", c.router), h("a.link.mono", { href: link("routes", { prefix: c.prefix, rd: vpnOf(c), router: c.router, at: param("at") }) }, routeName(c)),
      instance && h("span.muted.clip", `in ${instance}`), tone && pill(tone, word)),
    h("p.wrap", c.explanation),
    h("div.scroll", table(["Outcome.key", "Peer.bare", "AS path", "Next hop", "Local pref.num", "MED.num", "Origin", "Note.rest"],
      [c.best && row(c.best, pill("good", `best: ${c.step}`), c), c.candidates.map((route) => row(route, outcome(route.step), c))])));
}

function outcome(step) {
  if (step === "rejected") return pill("bad", "rejected by policy");
  if (step === "invalid") return pill("bad", "not usable");
  if (step === "multipath") return pill("good", "also in use");
  return step === "unexplained" ? pill("warn", "lost, unexplained") : pill("plain", `lost: ${step}`);
}

function row(route, verdict, { prefix }) {
  const hops = hopsOf(route);
  const impact = route.peer_type !== "loc-rib" && link("impact", { router: route.router, peer: route.peer_rd ? peerKey(route) : route.peer_ip, at: param("at") });
  return h("tr", { "data-key": [route.prefix, peerKey(route), route.path_id].join(" ") },
    h("td", verdict), h("td", h("div.row", peerName(route), route.path_id !== undefined && muted(`path ${route.path_id}`))),
    h("td.mono", h("span.path", hops.length ? hops.map((hop) => [/^\d+$/.test(hop) ? asLink(hop, hop) : hop, " "]) : muted("local"))),
    h("td.mono", route.next_hop ?? none()), h("td.num", route.local_pref ?? none()), h("td.num", route.med ?? none()), h("td", route.origin ?? none()),
    h("td", h("div.row.flow", route.prefix !== prefix && h("span.mono", route.prefix), route.policy_changed?.map((change) => h("span.muted.wrap", `policy: ${change}`)),
      impact && route.step !== "rejected" && h("a.link.light", { href: impact }, "What if it goes?"))));
}
