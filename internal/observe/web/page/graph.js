// The AS paths of one prefix, drawn as one graph from the routers to the origin.

import { asLink, shortNames } from "./cells.js";
import { h, muted } from "./dom.js";
import { plural } from "./format.js";
import { hopsOf } from "./paths.js";

const maxStarts = 8;
const maxPaths = 24;
const maxHops = 9;
const rowHeight = 36;

// A line is drawn in the strongest kind of the paths that use it.
const kinds = ["rejected", "other", "best"];
const kindOf = (path) => (path.direction === "best" ? 2 : path.rejected ? 0 : 1);

// chainOf lists the hops once each, so that neither prepending nor a loop makes a cycle.
function chainOf(route) {
  const hops = [...new Set(hopsOf(route).toReversed())].reverse();
  return hops.length <= maxHops ? hops : [...hops.slice(0, 4), `${hops.length - 8} more`, ...hops.slice(-4)];
}

// startsOf names the node at which each router's paths begin. Routers with the same
// first hops share one, so that the few that differ stand out.
function startsOf(paths) {
  const firstHops = (own) => [...new Set(own.map((path) => `${chainOf(path.route)[0]} ${kindOf(path)}`))].sort().join();
  const routers = [...Map.groupBy(paths, (path) => path.route.router)];
  const alike = [...Map.groupBy(routers, ([, own]) => firstHops(own)).values()].map((group) => group.map(([router]) => router));
  const groups = alike.length > maxStarts ? [alike.flat()] : alike;
  const short = shortNames(alike.flat(), 12);
  return new Map(groups.flatMap((group) => {
    const label = group.length === 1 ? short(group[0]) : plural(group.length, "router");
    const start = { id: `router ${group[0]}`, label, title: group.slice(0, 30).join("\n") };
    return group.map((router) => [router, start]);
  }));
}

function build(paths) {
  const starts = startsOf(paths);
  const chains = [...Map.groupBy(paths, (path) => chainOf(path.route).join("|")).values()].sort((a, b) => b.length - a.length);
  // The rarest path may be the hijack, so each origin keeps one before any gets a second.
  const origins = new Set();
  const firsts = chains.filter(([path]) => !origins.has(path.route.origin_asn) && origins.add(path.route.origin_asn));
  const drawn = [...new Set([...firsts, ...chains])].slice(0, maxPaths);

  const nodes = new Map();
  const node = (fields) => nodes.get(fields.id) ?? nodes.set(fields.id, { ...fields, next: new Map() }).get(fields.id);
  for (const path of drawn.flat()) {
    let from = node({ ...starts.get(path.route.router), isRouter: true });
    for (const hop of chainOf(path.route)) {
      const to = node({ id: hop, label: hop, title: hop });
      from.next.set(to, Math.max(from.next.get(to) ?? 0, kindOf(path)));
      from = to;
    }
    from.isOrigin = !from.isRouter;
    from.invalid ||= from.isOrigin && path.route.rpki === "invalid";
  }
  return { nodes: [...nodes.values()], omitted: chains.length - drawn.length };
}

// arrange gives each node a column to the left of all that it leads to. A line that
// skips columns gets a bend in each, so that it never runs through a node.
function arrange(nodes) {
  const depth = (node) => {
    if (node.depth !== undefined) return node.depth;
    node.depth = -1; // Two paths can name two networks in opposite orders, which makes a cycle.
    return (node.depth = 1 + Math.max(-1, ...[...node.next.keys()].map(depth)));
  };
  const last = Math.max(0, ...nodes.filter((node) => !node.isRouter).map(depth)) + 1;
  const columns = Array.from({ length: last + 1 }, () => []);
  for (const node of nodes) columns[(node.column = node.isRouter ? 0 : last - node.depth)].push(node);

  const lines = [];
  for (const node of nodes) {
    for (const [to, kind] of node.next) {
      let from = node;
      for (let column = node.column + 1; column < to.column; column++) {
        // Lines to one node share their bends.
        const bend = ((to.bends ??= [])[column] ??= { column });
        if (!columns[column].includes(bend)) columns[column].push(bend);
        lines.push({ from, to: bend, kind });
        from = bend;
      }
      lines.push({ from, to, kind });
    }
  }
  const spread = (column) => column.forEach((node, i) => (node.y = (i + 0.5) / column.length));
  const mean = (values) => values.reduce((sum, y) => sum + y, 0) / values.length;
  // Placing each node level with its neighbours, back and forth, undoes most crossings.
  const sweep = (ordered, near, far) => ordered.forEach((column) => {
    for (const node of column) node.pull = mean(lines.filter((line) => line[near] === node).map((line) => line[far].y)) || node.y;
    spread(column.sort((a, b) => a.pull - b.pull));
  });
  columns.forEach(spread);
  sweep(columns.slice(1), "to", "from");
  sweep(columns.slice(0, -1).reverse(), "from", "to");
  sweep(columns.slice(1), "to", "from");
  return { columns, lines };
}

export function graph(paths) {
  const { nodes, omitted } = build(paths);
  const { columns, lines } = arrange(nodes);
  const x = (node) => (100 * (node.column + 0.5)) / columns.length;
  const y = (node) => 100 * node.y;
  const curve = ({ from, to, kind }) => {
    const middle = (x(from) + x(to)) / 2;
    return h(`path.${kinds[kind]}`, { d: `M${x(from)},${y(from)}C${middle},${y(from)} ${middle},${y(to)} ${x(to)},${y(to)}` });
  };
  const box = (node) => h(`div.node.clip.${node.isRouter ? "router" : node.invalid ? "invalid" : node.isOrigin ? "origin" : ""}`,
    { style: `left: ${x(node)}%; top: ${y(node)}%; max-width: ${92 / columns.length}%`, title: node.title },
    !node.isRouter && /^\d+$/.test(node.label) ? asLink(node.label, `AS${node.label}`) : node.label);
  const rows = Math.max(4, ...columns.map((column) => column.length));
  const used = (kind) => lines.some((line) => kinds[line.kind] === kind);
  return [
    h("div.scroll", h("div.graph", { style: `height: ${rows * rowHeight}px; min-width: ${columns.length * (nodes.some((node) => node.label.length > 8) ? 112 : 84)}px` },
      h("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" }, lines.toSorted((a, b) => a.kind - b.kind).map(curve)),
      nodes.map(box))),
    h("div.legend", used("best") && h("span", h("i.line.best"), "best path"), used("other") && h("span", h("i.line.other"), "received"),
      used("rejected") && h("span", h("i.line.rejected"), "rejected by policy"), omitted > 0 && muted(`${plural(omitted, "rarer path")} not drawn`)),
  ];
}
