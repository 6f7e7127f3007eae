// Turns route events into paths. A path is one route as one router received it
// from a peer, chose it, or sent it to a peer, with its views before and after
// policy side by side.

const directions = { "adj-in": "in", "loc-ri": "best", "adj-ou": "out" };

export const peerKey = (e) => e.peer_key ?? [e.peer_type, e.peer_rd, e.peer_type === "loc-rib" ? e.peer_id : e.peer_ip].join("|");

// vrfOf returns the distinguisher by which the API selects a route. That is 0:0 outside any VRF.
export const vrfOf = (route) => vpnOf(route) ?? "0:0";

// vpnOf is vrfOf for a link, which names no distinguisher outside any VRF.
export const vpnOf = (route) => route.rd ?? route.peer_rd;

// Routes can be compared only if they lead to the same place.
export const destinationOf = (route) => [route.prefix, route.nlri_key, vrfOf(route)].join("|");

// The history on disk does not say in which session a route came.
export const sourceOf = (route) => route.session ?? route.router;

export const lengthOf = (route) => Number(route.prefix?.split("/")[1]);

export const isGlobal = (route) => vrfOf(route) === "0:0";

export const communitiesOf = (route) => [...route.communities ?? [], ...route.large_communities ?? [], ...route.ext_communities ?? []];

export const pathText = (route) => route.as_path_text ?? route.as_path?.join(" ") ?? "";

// hopsOf gives the path that a route really has, without the AS that FRR adds to its reports.
// It keeps an AS_SET or a confederation's segment together, as one hop.
export function hopsOf(route) {
  const text = route.quirks?.includes("own_as_in_path") ? pathText(route).replace(/\d+ ?/, "").replace("()", "") : pathText(route);
  return text.match(/\{[^}]*\}|\([^)]*\)|\[[^\]]*\]|\d+/g) ?? [];
}

// shortPath keeps the neighbour and the origin of a path that has to fit on a line.
export function shortPath(route) {
  const hops = hopsOf(route);
  return (hops.length > 6 ? [...hops.slice(0, 2), `(${hops.length - 4} more)`, ...hops.slice(-2)] : hops).join(" ");
}

const after = (pre) => pre.rib.replace("-pre", "-post");

// pathsOf needs to know whether the answer has every view of its routes. If it has
// not, a route that is missing after policy may only have been left out.
export function pathsOf({ routes, views = [], unseen = [], match }, complete) {
  const reported = new Map(views.map((view) => [view.session || view.router, view.ribs]));
  const pairs = Map.groupBy(routes, (r) => [sourceOf(r), peerKey(r), r.rib.slice(0, 6), r.family, r.rd, r.prefix, r.nlri_key, r.path_id].join("|"));
  // A longest match gives one prefix of each view. A longer one after policy hides whether this one is there too.
  const isHidden = (pre) => match === "longest" &&
    routes.some((r) => sourceOf(r) === sourceOf(pre) && peerKey(r) === peerKey(pre) && r.rib === after(pre) && lengthOf(r) > lengthOf(pre));
  // Some routers leave their table after policy empty. What their Loc-RIB has did pass.
  const identity = (r) => [r.router, r.prefix, r.nlri_key, pathText(r), r.next_hop].join("|");
  const chosen = new Set(routes.filter((r) => r.rib === "loc-rib").map(identity));
  const isChosen = (pre) => pre.rib === "adj-in-pre" && chosen.has(identity(pre));
  const isSeen = (pre) => !unseen.some(({ router, reason, peers }) => router === pre.router && reason !== "disconnected" && (!peers || peers.some((peer) => peerKey(peer) === peerKey(pre))));
  return [...pairs.values()].map((pair) => {
    const [pre, post] = ["-pre", "-post"].map((end) => pair.find((route) => route.rib.endsWith(end)));
    const route = post ?? pair[0];
    const rejected = Boolean(complete && pre && !post && reported.get(sourceOf(pre))?.includes(after(pre)) && !isHidden(pre) && !isChosen(pre) && isSeen(pre));
    return { route, pre, post, rejected, direction: directions[route.rib.slice(0, 6)] };
  });
}

// commonest returns the value that most items have, and the earlier of two that tie.
export function commonest(values) {
  const groups = [...Map.groupBy(values, (value) => value)];
  return groups.reduce((best, next) => (next[1].length > best[1].length ? next : best), groups[0])?.[0];
}
