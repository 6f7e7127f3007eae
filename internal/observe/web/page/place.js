// The address bar holds all that says what is on show, as #view?name=value, so
// that every view can be pasted into a ticket. The part after # never reaches a
// server, so the page works under any path of a reverse proxy.

import { onTyped } from "./api.js";

const views = ["overview", "incidents", "routes", "why", "impact", "diff", "peers", "peer", "routers", "security", "propagation", "delivery", "tail"];
const listeners = [];

export function place() {
  const [, view, query] = /^#?([^?]*)\??(.*)$/.exec(location.hash);
  return { view: views.includes(view) ? view : "overview", params: Object.fromEntries(new URLSearchParams(query)) };
}

export const param = (name) => place().params[name] ?? "";

export const pick = (names) => Object.fromEntries(names.map((name) => [name, param(name)]));

// link leaves out empty parameters, and keeps prefixes and times readable.
export function link(view, params = {}) {
  const given = Object.entries(params).filter(([, value]) => value !== "" && value !== undefined && value !== false);
  const query = String(new URLSearchParams(given)).replace(/%3A|%2F|%2C/g, decodeURIComponent);
  return query ? `#${view}?${query}` : `#${view}`;
}

export const linkWith = (changes) => link(place().view, { ...place().params, ...changes });

// go makes a step that the Back button undoes, and amend makes none.
export function go(target) {
  if (target === location.hash) listeners.forEach((listener) => listener(true));
  else location.hash = target;
}

// This is no navigation, which would take the focus away, and tell its listeners only after the next key.
export function amend(changes) {
  history.replaceState(null, "", location.href.split("#")[0] + linkWith(changes));
  queueMicrotask(() => dispatchEvent(new Event("hashchange")));
}

// onMove calls handler after each change of the address, and with true if it was only asked for again.
export const onMove = (handler) => listeners.push(handler);

// onPlace calls handler when the view or one of the named parameters changes.
export function onPlace(names, handler) {
  const state = () => JSON.stringify([place().view, names.map(param)]);
  let last = state();
  listeners.push((again) => {
    if (state() === last && !again) return;
    last = state();
    handler();
  });
}

// bind keeps an input and a parameter equal. A change also clears the others named.
export function bind(input, name, ...cleared) {
  const fill = () => {
    if (input.value.trim() !== param(name)) input.value = param(name);
    if (input.selectedIndex < 0) input.selectedIndex = 0;
  };
  fill();
  onPlace([name], fill);
  const changes = () => ({ [name]: input.value.trim(), ...Object.fromEntries(cleared.map((other) => [other, ""])) });
  // A choice from a menu is a step for the Back button, and a letter typed is not.
  if (input.matches("select")) input.addEventListener("input", () => go(linkWith(changes())));
  else onTyped(input, () => amend(changes()));
}

// A panel lists the views that it is part of in data-views.
export const isShown = (panel) => panel.dataset.views.split(" ").includes(place().view);

export function startPlace() {
  const show = () => {
    document.body.dataset.view = place().view;
    for (const panel of document.querySelectorAll("[data-views]")) panel.classList.toggle("elsewhere", !isShown(panel));
    for (const entry of document.querySelectorAll(".top nav a")) entry.ariaCurrent = entry.hash === link(place().view) ? "page" : null;
  };
  show();
  onPlace([], () => {
    show();
    scrollTo(0, 0);
  });
  addEventListener("hashchange", () => listeners.forEach((listener) => listener(false)));
}
