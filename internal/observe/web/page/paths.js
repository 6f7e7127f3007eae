// Turns route events into paths. A path is one route as one router received it
// from a peer, chose it, or sent it to a peer, with its views before and after
// policy side by side.

const directions = { "adj-in": "in", "loc-ri": "best", "adj-ou": "out" };

export const peerKey = (e) => e.peer_key ?? [e.peer_type, e.peer_rd, e.peer_type === "loc-rib" ? e.peer_id : e.peer_ip].join("|");

// Routes can be compared only if they lead to the same place.
export const destinationOf = (route) => [route.prefix, route.nlri_key, route.rd ?? (route.peer_type === "global" ? "" : route.peer_rd)].join("|");

export const lengthOf = (route) => Number(route.prefix?.split("/")[1]);

export const isGlobal = (route) => !route.rd && (!route.peer_rd || route.peer_rd === "0:0");

export const communitiesOf = (route) => [...route.communities ?? [], ...route.large_communities ?? [], ...route.ext_communities ?? []];

export const pathText = (route) => route.as_path_text ?? route.as_path?.join(" ") ?? "";

// hopsOf keeps an AS_SET or a confederation's segment together, as one hop.
export const hopsOf = (route) => pathText(route).match(/\{[^}]*\}|\([^)]*\)|\[[^\]]*\]|\d+/g) ?? [];

const after = (pre) => pre.rib.replace("-pre", "-post");

// pathsOf needs to know whether the answer has every view of its routes. If it has
// not, a route that is missing after policy may only have been left out.
export function pathsOf({ routes, views = [], match }, complete) {
  const reported = new Map(views.map((view) => [view.session, view.ribs]));
  const pairs = Map.groupBy(routes, (r) => [r.session, peerKey(r), r.rib.slice(0, 6), r.family, r.rd, r.prefix, r.nlri_key, r.path_id].join("|"));
  // A longest match gives one prefix of each view. A longer one after policy hides whether this one is there too.
  const isHidden = (pre) => match === "longest" &&
    routes.some((r) => r.session === pre.session && peerKey(r) === peerKey(pre) && r.rib === after(pre) && lengthOf(r) > lengthOf(pre));
  return [...pairs.values()].map((pair) => {
    const [pre, post] = ["-pre", "-post"].map((end) => pair.find((route) => route.rib.endsWith(end)));
    const route = post ?? pair[0];
    const rejected = Boolean(complete && pre && !post && reported.get(pre.session)?.includes(after(pre)) && !isHidden(pre));
    return { route, pre, post, rejected, direction: directions[route.rib.slice(0, 6)] };
  });
}

// commonest returns the value that most items have, and the earlier of two that tie.
export function commonest(values) {
  const groups = [...Map.groupBy(values, (value) => value)];
  return groups.reduce((best, next) => (next[1].length > best[1].length ? next : best), groups[0])?.[0];
}
