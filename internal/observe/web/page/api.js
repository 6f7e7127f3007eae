// Polls the JSON API.

const timeoutMs = 10000;

// get throws an Error whose status is the HTTP status, if there was an answer.
export async function get(path, parameters = {}, reviver) {
  // location.href leaves out any password in the address, which fetch would refuse.
  const url = new URL(`api/v1/${path}`, location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== ""));
  const response = await fetch(url, { signal: AbortSignal.timeout(timeoutMs) });
  const text = await response.text();
  if (response.ok) return JSON.parse(text, reviver);
  const isJSON = response.headers.get("Content-Type") === "application/json";
  const message = isJSON ? JSON.parse(text).error : `HTTP status ${response.status}`;
  throw Object.assign(new Error(message), { status: response.status });
}

// poll calls load and then show, again and again while the tab is visible. The
// pause starts when an answer is in, so requests never pile up. It returns a
// function that polls at once and discards any answer still on its way.
export function poll(pauseMs, load, show, showError = () => {}) {
  let timer;
  let latest = 0;
  async function run() {
    clearTimeout(timer);
    const turn = ++latest;
    if (document.hidden && turn > 1) return;
    const [outcome] = await Promise.allSettled([load()]);
    if (turn !== latest) return;
    timer = setTimeout(run, pauseMs);
    if (outcome.status === "rejected") showError(outcome.reason);
    else if (outcome.value) show(outcome.value);
  }
  document.addEventListener("visibilitychange", run);
  run();
  return run;
}

// onTyped waits for a pause in the typing.
export function onTyped(input, handler) {
  let timer;
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(handler, 200);
  });
}
