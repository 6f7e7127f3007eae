// What policy did to a prefix: the differences between its views before and after.

import { peerName } from "./cells.js";
import { h, muted, pill } from "./dom.js";
import { plural } from "./format.js";
import { communitiesOf, pathText } from "./paths.js";

const maxShown = 12;

const attributes = {
  "local pref": (r) => r.local_pref, "MED": (r) => r.med, "next hop": (r) => r.next_hop, "AS path": pathText,
  "origin": (r) => r.origin, "AIGP": (r) => r.aigp, "only to customer": (r) => r.only_to_customer, "labels": (r) => r.labels?.join(" "),
};

function edits({ pre, post, direction }) {
  const [had, got] = [communitiesOf(pre), communitiesOf(post)];
  const text = (value) => (value === undefined || value === "" ? "none" : String(value));
  return [
    ...Object.entries(attributes).filter(([, of]) => of(pre) !== of(post))
      // Each external peer gets another next hop, which its row in the table gives.
      .map(([name, of]) => (name === "next hop" && direction === "out" ? h("span", muted(name, " "), "rewritten")
        : h("span", muted(name, " "), h("span.mono", text(of(pre)), " → ", h("strong", text(of(post))))))),
    ...got.filter((community) => !had.includes(community)).map((community) => h("ins.mono", `+${community}`)),
    ...had.filter((community) => !got.includes(community)).map((community) => h("del.mono", `−${community}`)),
  ];
}

export function policy(paths) {
  const judged = paths.filter((path) => path.rejected || (path.pre && path.post));
  if (!judged.length) return h("p.muted", "No router reports this prefix both before and after policy, so there is nothing to compare.");
  const changes = judged.map((path) => ({ path, done: path.rejected ? [pill("bad", path.direction === "in" ? "rejected" : "not sent")] : edits(path) }))
    .filter(({ done }) => done.length).sort((a, b) => a.path.direction.localeCompare(b.path.direction) || b.path.rejected - a.path.rejected);
  // One export policy usually serves many peers, which then share a line.
  const groups = [...Map.groupBy(changes, ({ path, done }) => [path.route.session, path.direction, ...done.map((node) => node.textContent)].join("|")).values()];
  const entry = (group) => {
    const [{ path: { route, direction }, done }] = group;
    const peers = group.length === 1 ? peerName(route) : h("span", { title: group.map(({ path }) => path.route.peer_ip).join("\n") }, plural(group.length, "peer"));
    return h("li", h("div.row.flow", h("strong.clip", route.router), h("span.faint", direction === "in" ? "from" : "to"), peers), h("div.edits", done));
  };
  const unchanged = judged.length - changes.length;
  return [
    h("ul.changes", groups.slice(0, maxShown).map(entry)),
    groups.length > maxShown && h("p.muted", `${plural(groups.length - maxShown, "further change")} not shown. Choose a router to see its own.`),
    unchanged > 0 && h("p.muted", `${plural(unchanged, "path")} passed policy unchanged.`),
  ];
}
