// What an engineer should see first. The header, the counts in the navigation and the
// panel of troubles are all drawn here from one list, so that they cannot disagree.

import { when } from "./cells.js";
import { byId, h, pill, render } from "./dom.js";
import { compact, count, plural } from "./format.js";
import { watch } from "./panel.js";
import { peerTable } from "./peers.js";
import { isShown, link } from "./place.js";
import { listed, troublesOf } from "./troubles.js";

const panel = byId("attention");
export const known = {};

export function startAttention() {
  const question = () => isShown(panel) && { state: "down", limit: listed };
  watch(panel, { from: "peers", question, pause: 1000, show: (down) => tell({ down }) });
  watch(panel, { from: "routers", question, show: (gone) => tell({ gone }) });
}

// tell takes the latest answer of a source, under the name by which troubles.js knows it.
export function tell(news) {
  const { status, down, offline } = Object.assign(known, news);
  const troubles = troublesOf(known);
  const items = troubles.filter((trouble) => trouble.text);
  const worst = troubles.find((trouble) => trouble.headline);
  render(byId("health"), offline ? pill("bad", "No answer") : worst ? h("a", { href: link("overview") }, pill(worst.tone, worst.headline))
    : status && (status.sessions ? pill("good", "Collecting") : pill("info", "Waiting for routers")));
  for (const badge of document.querySelectorAll(".top nav [data-badge]")) {
    const sum = troubles.reduce((n, trouble) => n + (trouble.counts?.[badge.dataset.badge] ?? 0), 0);
    render(badge, sum > 0 && pill("bad", compact(sum)));
  }
  panel.hidden = !items.length && !down?.matched && !status?.peers_down;
  render(byId("troubles"), items.map(({ tone, label, key, text, at, href }) => h("li", { "data-key": `${label} ${key}` }, pill(tone, label),
    h("span.wrap", text, at && [" ", when(at)], " ", href && h("a.link", { href }, "Show")))));
  const more = down?.matched - down?.peers.length;
  const all = (text) => h("a.link", { href: link("peers", { state: "down" }) }, text);
  render(byId("down-peers"), down?.matched > 0 && peerTable(down.peers), more > 0 && h("p.more", all(`and ${count(more)} more`)));
  render(byId("down-count"), down?.matched > 0 && all(`${plural(down.matched, "peer")} down`));
}
