// What policy did to a prefix: the differences between its views before and after.

import { peerName } from "./cells.js";
import { h, muted, pill } from "./dom.js";
import { policyFields } from "./fields.js";
import { plural } from "./format.js";
import { communitiesOf, pathText, sourceOf } from "./paths.js";

const maxShown = 12;

// Communities are shown one by one, and the two fields of an AS path as one.
const compared = Object.entries(policyFields).filter(([name]) => !name.endsWith("communities") && name !== "as_path_text");
const words = (value) => (Array.isArray(value) ? value.map(words).join(" ") : typeof value === "object" ? JSON.stringify(value) : String(value ?? ""));

function edits({ pre, post, direction }) {
  const [had, got] = [communitiesOf(pre), communitiesOf(post)];
  const text = (route, name) => (name === "as_path" ? pathText(route) : words(route[name])) || "none";
  return [
    ...compared.filter(([name]) => text(pre, name) !== text(post, name))
      // Each external peer gets another next hop, which its row in the table gives.
      .map(([name, label]) => (name.startsWith("next_hop") && direction === "out" ? h("span", muted(label, " "), "rewritten")
        : h("span", muted(label, " "), h("span.mono", text(pre, name), " → ", h("strong", text(post, name)))))),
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
  const groups = [...Map.groupBy(changes, ({ path, done }) => [sourceOf(path.route), path.direction, ...done.map((node) => node.textContent)].join("|")).values()];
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
