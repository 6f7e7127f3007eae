// The names of peers, ASes and communities. A view draws a slot at once, and the slot is
// filled when the collector has answered, so that no view waits for a name or fails without one.

import { get } from "./api.js";
import { h } from "./dom.js";

const renewMs = 60000; // The collector reads its names again on SIGHUP.
const perRequest = 500;

let rules = [];
const known = new Map(); // by "as 64500" or "community 64500:1"
let asked = new Set();
const wanted = new Set();
let renewed = 0;
let timer;

// bits writes an address as ones and zeros, after a letter for its family.
function bits(address) {
  const padded = (numbers, radix, width) => numbers.map((n) => parseInt(n, radix).toString(2).padStart(width, "0")).join("");
  if (address.includes(".")) return `a${padded(address.split(":").at(-1).split("."), 10, 8)}`;
  const [head, tail = []] = address.split("::").map((half) => half.split(":").filter(Boolean));
  return `b${padded([...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail], 16, 16)}`;
}

function ruleOf(rule) {
  const [address, length] = rule.peer?.split("/") ?? [];
  return { ...rule, start: address ? bits(address).slice(0, 1 + Number(length)) : "", router: rule.router?.toLowerCase() };
}

function nameOf(key) {
  if (!key.startsWith("peer ")) return known.get(key);
  const [, address, asn, routerIP, ...router] = key.split(" ");
  const [own, routers] = [bits(address), [routerIP, router.join(" ").toLowerCase()]];
  return rules.find((rule) => own.startsWith(rule.start) && (!rule.asn || rule.asn === Number(asn)) && (!rule.router || routers.includes(rule.router)))?.name;
}

async function learn() {
  try {
    if (Date.now() - renewed > renewMs) {
      [renewed, asked] = [Date.now(), new Set()];
      rules = (await get("names")).peers?.map(ruleOf) ?? [];
    }
    const keys = [...wanted].filter((key) => !asked.has(key));
    wanted.clear();
    while (keys.length) {
      const some = keys.splice(0, perRequest);
      const list = (kind) => some.filter((key) => key.startsWith(kind)).map((key) => key.slice(kind.length)).join(",");
      const { asns, communities } = await get("names", { as: list("as "), community: list("community ") });
      for (const key of some) {
        known.set(key, key.startsWith("as ") ? asns[key.slice(3)] : communities[key.slice(10)]);
        asked.add(key);
      }
    }
  } catch {
    renewed = 0; // The panels tell of the failure, and their next drawing asks again.
  }
  for (const node of document.querySelectorAll("[data-name-of]")) fill(node);
  timer = undefined;
  if (wanted.size && renewed) timer = setTimeout(learn);
}

function fill(node) {
  const name = nameOf(node.dataset.nameOf) ?? "";
  if (name) node.title = name;
  else node.removeAttribute("title");
  if (node.matches(".name")) node.textContent = name && (node.matches(".before") ? `${name} ` : ` ${name}`);
  return node;
}

function slot(node, key) {
  const isStale = Date.now() - renewed > renewMs;
  if (!key.startsWith("peer ") && (isStale || !asked.has(key))) wanted.add(key);
  if (wanted.size || isStale) timer ??= setTimeout(learn);
  node.dataset.nameOf = key;
  return fill(node);
}

export const nameOfPeer = (peer) => slot(h("span.name.before"), `peer ${peer.peer_ip} ${peer.peer_asn} ${peer.router_ip} ${peer.router}`);
export const nameOfAS = (asn) => slot(h("span.name"), `as ${asn}`);
export const nameOfCommunity = (community) => slot(h("span.name"), `community ${community}`);

// titledAS gives a link the name as its tooltip, for a path, which has no room for it.
export const titledAS = (anchor, asn) => slot(anchor, `as ${asn}`);
