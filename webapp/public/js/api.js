// Requests. The token is kept in this origin's storage and sent in a header, so no other site can use it.

const STORED = "paceline-token";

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

/** @param {string} path @param {RequestInit} [options] */
export async function send(path, options = {}) {
  const headers = { Authorization: `Bearer ${encodeURI(token.get() ?? "")}` };
  const reply = await fetch(`api/${path}`, { ...options, headers });
  if (!reply.ok) throw new Refusal(reply.status, await reply.json().catch(() => ({})));
  return reply;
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

/** Gives a reply's text as it arrives. @param {Response} reply @param {(text: string, bytes: number) => void} take */
export async function read(reply, take) {
  const decoder = new TextDecoder();
  const reader = /** @type {ReadableStream<Uint8Array>} */ (reply.body).getReader();
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    take(decoder.decode(part.value, { stream: true }), part.value.length);
  }
}

/** A link cannot carry the token, so the page fetches the file. @param {string} path */
export async function download(path) {
  const reply = await send(path);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await reply.blob());
  link.download = reply.headers.get("content-disposition")?.split('"')[1] ?? "output";
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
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
        const isLasting = error instanceof Refusal && error.status < 500 && error.status !== 429;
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
