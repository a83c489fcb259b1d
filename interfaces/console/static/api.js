// Talking to the console's server, and the token that changes need.

import { byId, setText } from "./dom.js";

const READ_MS = 2000;
const WRITE_MS = 8000;
let token = sessionStorage.getItem("token");
let serverHasToken = false;

async function call(path, options) {
  const response = await fetch(`api/${path}`, options).catch(() => {
    throw new Error("The console's server does not answer.");
  });
  if (response.status === 401) storeToken(null);
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response.json();
}

export const get = (path) => call(path, { signal: AbortSignal.timeout(READ_MS) });

export function post(path, body, key = token) {
  const headers = { "Content-Type": "application/json", ...(key && { Authorization: `Bearer ${key}` }) };
  return call(path, { method: "POST", headers, body: JSON.stringify(body), signal: AbortSignal.timeout(WRITE_MS) });
}

export const isUnlocked = () => serverHasToken && token !== null;

function storeToken(key) {
  token = key;
  if (key === null) sessionStorage.removeItem("token");
  else sessionStorage.setItem("token", key);
  byId("lock").disabled = !serverHasToken;
  setText("lock", !serverHasToken ? "Read-only" : token === null ? "Unlock" : "Lock");
}

async function unlock(key) {
  if (!/^[ -~]+$/.test(key)) throw new Error("That is not the token.");
  await post("unlock", {}, key);
  storeToken(key);
}

/** A token may come after "#token=" in the address, which no server sees. It is taken out at once. */
export async function setUpLock(hasToken) {
  serverHasToken = hasToken;
  const given = location.hash.startsWith("#token=") ? location.hash.slice("#token=".length) : token;
  history.replaceState(null, "", location.pathname);
  storeToken(null);
  if (given) await unlock(given).catch(() => {});
}

byId("lock").addEventListener("click", () => {
  if (token !== null) return storeToken(null);
  setText("unlock-error", "");
  byId("unlock").showModal();
});
byId("unlock-cancel").addEventListener("click", () => byId("unlock").close());
byId("unlock").addEventListener("close", () => byId("unlock-form").reset());
byId("unlock-form").addEventListener("submit", (event) => {
  event.preventDefault();
  unlock(byId("token").value.trim()).then(
    () => byId("unlock").close(),
    (error) => setText("unlock-error", error.message),
  );
});
