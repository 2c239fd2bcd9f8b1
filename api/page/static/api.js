// The public routes. A refusal becomes an Error that carries the service's own message.

export const API = "api/v1";

export const address = (path, query = {}) => {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value || value === 0));
  return `${API}${path}${given.size ? `?${given}` : ""}`;
};

export async function request(method, path, { body, query, headers, signal } = {}) {
  const json = body !== undefined && !(body instanceof FormData);
  let response;
  try {
    response = await fetch(address(path, query), {
      method,
      signal,
      cache: "no-store",
      headers: { ...(json && { "Content-Type": "application/json" }), ...headers },
      body: json ? JSON.stringify(body) : body,
    });
    if (response.ok) return response.status === 204 ? null : await response.json();
  } catch {
    throw Object.assign(new Error("The service does not answer."), { status: 0 });
  }
  if (response.status === 401 && path !== "/session") dispatchEvent(new Event("signed-out"));
  const detail = await response.json().then((problem) => problem.detail, () => null);
  throw Object.assign(new Error(detail ?? `The service answered ${response.status}.`), { status: response.status });
}

export const get = (path, query) => request("GET", path, { query });
export const post = (path, body) => request("POST", path, { body });
export const runPath = (id) => `/runs/${encodeURIComponent(id)}`;

/** Starts a procedure. If the answer is lost it asks once more, and the key keeps that from spending a second sample. */
export async function start(path, body) {
  const headers = { "Idempotency-Key": crypto.getRandomValues(new Uint32Array(4)).join("-") };
  try {
    return await request("POST", path, { body, headers });
  } catch (error) {
    if (error.status !== 0) throw error;
    return request("POST", path, { body, headers });
  }
}
