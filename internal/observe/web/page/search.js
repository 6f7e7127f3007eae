// The search box, which takes what people paste from tickets, mails and terminals.

import { get } from "./api.js";
import { byId } from "./dom.js";
import { go, link, onPlace, param, place } from "./place.js";

const ipv4 = String.raw`\d{1,3}(?:\.\d{1,3}){3}`;
const wellKnown = /^(no-export(-subconfed)?|no-advertise|no-?peer|blackhole|graceful-shutdown|llgr-stale|no-llgr|accept-own)$/;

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
  [/^(\d+ ?: ?\d+(?: ?: ?\d+)?)$/, (community) => ({ community: community.replaceAll(" ", "") })],
  [new RegExp(`^(${ipv4})[ /](${ipv4})$`), (address, mask) => ({ prefix: `${address}/${maskLength(mask) ?? mask}` })],
  [new RegExp(`^(${ipv4}:\\d+)$`), (rd) => ({ rd })],
  [new RegExp(`^(${ipv4}(?:/\\d+)?)$`), (prefix) => ({ prefix })],
  // Routers shorten 10.0.0.0/8 to 10/8.
  [/^(\d+(?:\.\d+){0,2})\/(\d+)$/, (start, length) => ({ prefix: `${`${start}.0.0.0`.split(".", 4).join(".")}/${length}` })],
  [/^\[?([\da-f]*:[\da-f]*:[\da-f:.]*)(?:%[\w.-]+)?(?:\](?::\d+)?)?(\/\d+)?$/, (address, length = "") => ({ prefix: address + length })],
  [/^(?:target|route-target):(\S+)$/, (value) => ({ community: `rt:${value}` })],
  [/^([a-z][a-z\d-]*:\S+)$/, (community) => ({ community })],
  [wellKnown, (community) => ({ community })],
];

function question(text) {
  for (const [pattern, meaning] of rules) {
    const match = pattern.exec(text.toLowerCase());
    if (match) return meaning(...match.slice(1));
  }
}

// destination asks the collector about names, since only it knows them.
async function destination(text) {
  const asked = question(text);
  const { sessions } = await get("sessions", { q: text, limit: 20 }).catch(() => ({ sessions: [] }));
  const named = sessions.filter((s) => s.router.toLowerCase() === text.toLowerCase());
  // A router without a sysName is named by its address, which the looking glass shows too.
  if (asked && (asked.prefix || asked.as || !named.length)) return link("routes", { ...asked, at: place().view === "routes" && param("at") });
  const open = named.filter((s) => !s.ended);
  if (open.length === 1) return link("routers", { q: text, session: open[0].session, name: open[0].router });
  return link(sessions.length ? "routers" : "peers", { q: text });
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
    if (view === "routes") box.value = params.prefix ?? (asn && `AS${asn}`) ?? params.community ?? params.mac ?? params.rd ?? "";
    else if (!params.q) box.value = "";
  };
  fill();
  onPlace(["prefix", "as", "origin_asn", "community", "mac", "rd"], fill);
}
