// Numbers and times as text.

const grouped = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const count = (n) => grouped.format(n);
export const compact = (n) => (n < 100000 ? count(n) : short.format(n));
export const rate = (n) => (n < 10 ? String(Math.round(n * 10) / 10) : compact(Math.round(n)));
export const plural = (n, noun) => `${compact(n)} ${noun}${n === 1 ? "" : "s"}`;

const threeDigits = (n) => (Math.abs(n) >= 100 ? Math.round(n) : Number(n.toPrecision(3)));

export function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(n, 1)) / 10));
  return `${threeDigits(n / 1024 ** power)} ${units[power]}`;
}

export function delay(microseconds) {
  if (microseconds < 0) return `−${delay(-microseconds)}`;
  if (microseconds < 1000) return `${Math.round(microseconds)} µs`;
  if (microseconds < 999500) return `${threeDigits(microseconds / 1000)} ms`;
  if (microseconds < 120e6) return `${threeDigits(microseconds / 1e6)} s`;
  return span(microseconds / 1e6);
}

export function span(seconds) {
  const [s, m, hours] = [seconds, seconds / 60, seconds / 3600].map(Math.floor);
  if (s < 60) return `${s} s`;
  if (m < 60) return `${m} min`;
  if (hours < 24) return `${hours} h ${m % 60} min`;
  return `${Math.floor(hours / 24)} d ${hours % 24} h`;
}

// Ages go by the collector's clock, so a browser with a wrong one still shows them right.
let clockOffset = 0;
export const setClock = (time) => (clockOffset = Date.parse(time) - Date.now());
export const now = () => Date.now() + clockOffset;
export const secondsSince = (time) => Math.max(0, (now() - Date.parse(time)) / 1000);
export const age = (time) => span(secondsSince(time));
export const ago = (time) => `${age(time)} ago`;

// The API's times are RFC 3339 in UTC with six decimals.
export const timeOfDay = (time) => time.slice(11, 23);
export const dateTime = (time) => `${time.slice(0, 10)} ${time.slice(11, 19)} UTC`;
// clock leaves out the date of today.
export const clock = (time) => (time.slice(0, 10) === moment(now()).slice(0, 10) ? "" : `${time.slice(0, 10)} `) + time.slice(11, 19);
// exact has all the digits, so that it can be typed back to get the same table.
export const exact = (time) => clock(time) + time.slice(19, 26).replace(/\.?0*$/, "");
// moment writes milliseconds as the API writes a time, so that the two compare as text.
export const moment = (ms) => new Date(ms).toISOString().replace("Z", "000Z");
