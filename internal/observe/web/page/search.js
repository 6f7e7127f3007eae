// The search box, which takes what people paste from tickets, mails and terminals.

import { get } from "./api.js";
import { byId } from "./dom.js";
import { go, link, onPlace, param, place } from "./place.js";

const ipv4 = String.raw`\d{1,3}(?:\.\d{1,3}){3}`;
const wellKnown = /^(no.?export(?:.subconfed)?|no.?advertise|no.?peer|blackhole|graceful.shutdown|llgr.stale|no.llgr|accept.own)$/;
const distinguisher = String.raw`(?:\d+l?|${ipv4}):\d+`;

// tidy takes off what a copy drags along: invisible characters, quotes and the end of a sentence.
const tidy = (text) => text.replace(/[\u200b-\u200f\u202a-\u202e\u2060\ufeff]/g, "").replace(/\s+/g, " ")
  .replace(/^[ "'`“‘(<]+|[ "'`”’)>.,;]+$/g, "").replace(/ ?\/ ?/, "/");

// maskLength returns undefined for a mask whose ones are not all in front.
function maskLength(mask) {
  const bits = mask.split(".").map((octet) => Number(octet).toString(2).padStart(8, "0")).join("");
  return /^(?=.{32}$)(1*)0*$/.exec(bits)?.[1].length;
}

// Each rule is a pattern, and the question for the looking glass that its match means.
// The order matters: a MAC address and a large community also look like IPv6.
const rules = [
  [/^(?:asn? ?)?(\d+)$/, (asn) => ({ as: asn })],
  [/^asn? ?(\d+)\.(\d+)$/, (high, low) => ({ as: String(high * 65536 + Number(low)) })],
  [/^((?:[\da-f]{2}[:-]){5}[\da-f]{2}|(?:[\da-f]{4}[.-]){2}[\da-f]{4}|[\da-f]{12})$/, (mac) => ({ mac: mac.replace(/\W/g, "").match(/../g).join(":") })],
  [new RegExp(`^(?:rd|route distinguisher)[ :]+(${distinguisher})$`), (rd) => ({ rd })],
  // A community has two numbers of 16 bits.
  [/^(\d+l?):(\d+)$/, (high, low) => (high < 65536 && low < 65536 ? undefined : { rd: `${high}:${low}` })],
  [new RegExp(`^(?:rd )?(${distinguisher})([ :])(.*(?:\\.|:.*:).*)$`), (rd, joint, rest) => {
    const asked = question(rest);
    // 100:1:2001:db8::/32 is an IPv6 prefix as it stands.
    return asked?.prefix && (joint === " " || /\d{5}|[.l]/.test(rd) || !asked.prefix.includes(":")) ? { ...asked, rd } : undefined;
  }],
  [/^(\d+ ?: ?\d+(?: ?: ?\d+)?)$/, (community) => ({ community: community.replaceAll(" ", "") })],
  [new RegExp(`^(${ipv4})[ /](${ipv4})$`), (address, mask) => ({ prefix: `${address}/${maskLength(mask) ?? mask}` })],
  [new RegExp(`^(${ipv4}:\\d+)$`), (rd) => ({ rd })],
  [new RegExp(`^(${ipv4}(?:/\\d+)?)$`), (prefix) => ({ prefix })],
  // Routers shorten 10.0.0.0/8 to 10/8.
  [/^(\d+(?:\.\d+){0,2})\/(\d+)$/, (start, length) => ({ prefix: `${`${start}.0.0.0`.split(".", 4).join(".")}/${length}` })],
  [/^\[?([\da-f]*:[\da-f]*:[\da-f:.]*)(?:%[\w.-]+)?(?:\](?::\d+)?)?(\/\d+)?$/, (address, length = "") => ({ prefix: address + length })],
  [/^(?:rt|target|route.target)[ :]+(\S+)$/, (value) => ({ community: `rt:${value}` })],
  [/^([a-z][a-z\d-]*:\S+)$/, (community) => ({ community })],
  [wellKnown, (name) => ({ community: name.replace(/^no[_ -]?|[_ ]/g, (gap) => (gap.startsWith("no") ? "no-" : "-")) })],
];

function question(text) {
  for (const [pattern, meaning] of rules) {
    const match = pattern.exec(text.toLowerCase());
    const asked = match && meaning(...match.slice(1));
    if (asked) return asked.rd ? { ...asked, rd: asked.rd.toUpperCase() } : asked;
  }
}

const isNamed = (name, text) => name?.toLowerCase() === text.toLowerCase();

// find gives up soon, so that the search goes on to a view that says what is wrong.
const find = (path, q) => get(path, { q, limit: 1000 }, { timeoutMs: 3000 }).then((answer) => answer[path], () => []);

// inVRF reads a VRF's name, which a prefix may follow.
async function inVRF(text) {
  const [, name, rest] = /^(?:vrf )?(\S+) ?(.*)$/i.exec(text);
  const asked = rest ? question(rest) : {};
  const peers = asked ? await find("peers", name) : [];
  const rds = new Set(peers.filter((peer) => isNamed(peer.table, name)).map((peer) => peer.peer_rd ?? "0:0"));
  return rds.size > 0 && { ...asked, rd: [...rds].join(",") };
}

// destination asks the collector about names, since only it knows them.
async function destination(text) {
  const at = place().view === "routes" && param("at");
  const asked = question(text);
  // A router without a sysName is named by its address, which the looking glass shows too.
  if (asked?.prefix || asked?.as) return link("routes", { ...asked, at });
  const routers = await find("routers", text);
  const named = routers.filter((router) => isNamed(router.router, text));
  const routes = !named.length && (asked ?? await inVRF(text));
  if (routes) return link("routes", { ...routes, at });
  // Only routes have a past, and the router may be one that has since been forgotten.
  if (at && (named.length || routers.length < 2)) return link("routes", { router: (named[0] ?? routers[0])?.router ?? text, at });
  if (named.length === 1 && named[0].state === "up") return link("routers", { q: text, session: named[0].session, name: named[0].router });
  return link(routers.length || (await find("sessions", text)).length ? "routers" : "peers", { q: text });
}

export function startSearch() {
  const box = byId("search");
  let latest = 0;
  box.addEventListener("keydown", async (press) => {
    if (press.key !== "Enter" || !tidy(box.value)) return;
    const turn = ++latest;
    const target = await destination(tidy(box.value));
    if (turn === latest) go(target);
  });
  addEventListener("keydown", (press) => {
    if (press.key !== "/" || press.target.matches("input, select")) return;
    press.preventDefault();
    box.select();
  });
  const fill = () => {
    const { view, params } = place();
    const asn = params.as ?? params.origin_asn;
    if (view === "routes") box.value = (params.prefix && [!params.rd?.includes(",") && params.rd, params.prefix].filter(Boolean).join(" ")) ?? (asn && `AS${asn}`) ?? params.community ?? params.mac ?? params.rd ?? "";
    else if (!params.q) box.value = "";
  };
  fill();
  onPlace(["prefix", "as", "origin_asn", "community", "mac", "rd"], fill);
}
