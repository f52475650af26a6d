// Requests. The token is kept in this origin's storage and sent in a header, so no other site can use it.

const STORED = "paceline-token";
/** How long a request that gets 429 is sent again. */
const BUSY_MS = 120_000;

export class Refusal extends Error {
  /** @param {number} status @param {{detail?: string, field?: string}} problem */
  constructor(status, problem) {
    super(problem.detail ?? `The scheduler answered ${status}.`);
    this.status = status;
    this.field = problem.field;
  }
}

export const token = {
  get: () => localStorage.getItem(STORED),
  /** @param {string | null} value */
  set: (value) => (value ? localStorage.setItem(STORED, value.trim()) : localStorage.removeItem(STORED)),
};

/** Whether the same request may succeed later. @param {unknown} error */
export const isTemporary = (error) =>
  !(error instanceof Refusal) || error.status >= 500 || error.status === 429;

/** @param {number} milliseconds */
export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * Gives the reply if it is a scheduler's success. A request that gets 429 has done nothing, and is sent again.
 * @param {string} path @param {RequestInit} [options]
 */
export async function send(path, options = {}) {
  const headers = { ...options.headers, Authorization: `Bearer ${encodeURI(token.get() ?? "")}` };
  const deadline = performance.now() + BUSY_MS;
  while (true) {
    const reply = await fetch(`api/${path}`, { ...options, headers, redirect: "manual" });
    const refusal = await refusalOf(reply);
    if (!refusal) return reply;
    // A user's cap, which the problem names as its field, lasts until one of their jobs ends.
    const isBusy = reply.status === 429 && !refusal.field;
    if (!isBusy || performance.now() > deadline) throw refusal;
    const seconds = Number(reply.headers.get("retry-after")) || 1;
    await pause(1000 * Math.min(seconds, 60));
  }
}

/** A proxy's own reply counts as a 502, so that it is taken for a temporary fault. @param {Response} reply */
async function refusalOf(reply) {
  const type = reply.headers.get("content-type") ?? "";
  if (reply.headers.has("x-request-id")) {
    // Some proxies give their own replies a request id too, so the type must also fit.
    const isData = type.startsWith("application/") || type.startsWith("text/event-stream");
    if (reply.status === 204 || (reply.ok && isData)) return undefined;
    const problem = type.startsWith("application/problem+json") && (await reply.json().catch(() => ({})));
    if (problem?.code) return new Refusal(reply.status, problem);
  }
  const answer = reply.status || "with a redirect";
  return new Refusal(502, { detail: `A proxy refused the request: it answered ${answer}.` });
}

/** @param {string} path @param {AbortSignal} [signal] @returns {Promise<Json>} */
export async function get(path, signal) {
  return (await send(path, { signal })).json();
}

/** @param {string} method @param {string} path @param {unknown} [body] @returns {Promise<Json>} */
export async function call(method, path, body) {
  const reply = await send(path, { method, body: JSON.stringify(body) });
  return reply.status === 204 ? null : reply.json();
}

/** Gives a reply's text as it arrives. @param {Response} reply @param {(text: string) => void} take */
export async function read(reply, take) {
  const decoder = new TextDecoder();
  const reader = /** @type {ReadableStream<Uint8Array>} */ (reply.body).getReader();
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    take(decoder.decode(part.value, { stream: true }));
  }
}

/**
 * Something that a view shows and can load again. Loads never overlap, and one that fails for want of a
 * connection is tried again at the next tick.
 * @template T
 * @param {Scope} scope @param {(previous: T | undefined) => Promise<T>} load
 */
export function resource(scope, load) {
  let isLoading = false;
  let isStale = false;
  const self = {
    /** @type {T | undefined} */ value: undefined,
    /** @type {Refusal | undefined} */ refusal: undefined,
    async refresh() {
      isStale = true;
      if (isLoading) return;
      isLoading = true;
      try {
        while (isStale && !scope.signal.aborted) {
          isStale = false;
          self.value = await load(self.value);
          self.refusal = undefined;
          scope.redraw();
        }
      } catch (error) {
        const isLasting = error instanceof Refusal && !isTemporary(error);
        [self.refusal, isStale] = isLasting ? [error, false] : [self.refusal, true];
        scope.redraw();
      }
      isLoading = false;
    },
  };
  scope.onTick(() => isStale && self.refresh());
  self.refresh();
  return self;
}
