// Asks the JSON API.

// get throws an Error whose status is the HTTP status, if there was an answer.
export async function get(path, parameters = {}, { reviver, signal, timeoutMs = 10000 } = {}) {
  // location.href leaves out any password in the address, which fetch would refuse.
  const url = new URL(`api/v1/${path}`, location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== ""));
  let response, text;
  try {
    response = await fetch(url, { signal: AbortSignal.any([AbortSignal.timeout(timeoutMs), signal].filter(Boolean)) });
    text = await response.text();
  } catch (cause) {
    throw new Error("The collector does not answer", { cause });
  }
  if (response.ok) return JSON.parse(text, reviver);
  const isJSON = response.headers.get("Content-Type") === "application/json";
  const message = isJSON ? JSON.parse(text).error : `HTTP status ${response.status}`;
  throw Object.assign(new Error(message), { status: response.status });
}

// onTyped waits for a pause in the typing.
export function onTyped(input, handler) {
  let timer;
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(handler, 200);
  });
}
