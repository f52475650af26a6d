// Reads a job's output to its true end, and resumes it wherever it breaks off. docs/api.md describes the frames.

import { isTemporary, pause, Refusal, send } from "./api.js";

const FRAMES_TYPE = "application/vnd.paceline.frames";
/** A frame starts with its kind in one byte, and the length of its payload in four. */
const HEAD_BYTES = 5;
/** A data frame's payload starts with the count of all the bytes up to its end, and their checksum. */
const POSITION_BYTES = 12;
const RETRY_MS = 500;
/** How long a download may keep breaking off without getting further. */
const PATIENCE_MS = 60_000;

/** One output, and how far it has been read. */
export class Output {
  count = 0;
  checksum = 0;
  /** The first reply's headers. @type {Headers | undefined} */
  headers;

  /** @param {string} path */
  constructor(path) {
    this.path = path;
  }

  /**
   * Gives `take` the bytes that it has not had. It returns only when all have come. After an error, call it
   * again to go on; the scheduler refuses with 409 if the earlier bytes are no longer the same.
   * @param {(bytes: Uint8Array<ArrayBuffer>) => void} take @param {AbortSignal} [signal]
   */
  async readOn(take, signal) {
    /** @type {Record<string, string>} */
    const headers = { Accept: FRAMES_TYPE, "Paceline-Resume": `${this.count}:${this.checksum}` };
    if (this.headers?.has("paceline-job-ended")) headers["Paceline-Job-Ended"] = "true";
    const reply = await send(this.path, { signal, headers });
    this.headers ??= reply.headers;
    for await (const [kind, payload] of frames(reply)) {
      if (kind === "E") return;
      if (kind === "D" && payload.length > POSITION_BYTES) take(this.#advance(payload));
      if (kind === "P") {
        const problem = JSON.parse(new TextDecoder().decode(payload));
        throw new Refusal(problem.status, problem);
      }
    }
    throw new Error("The output broke off.");
  }

  /** All the bytes, after as many attempts as that takes. @param {AbortSignal} [signal] */
  async whole(signal) {
    /** @type {Uint8Array<ArrayBuffer>[]} */
    const parts = [];
    let progressAt = performance.now();
    const take = (/** @type {Uint8Array<ArrayBuffer>} */ bytes) => {
      parts.push(bytes);
      progressAt = performance.now();
    };
    while (true) {
      try {
        await this.readOn(take, signal);
        return new Blob(parts, { type: this.headers?.get("paceline-content-type") ?? "" });
      } catch (error) {
        const isOverdue = performance.now() - progressAt > PATIENCE_MS;
        if (signal?.aborted || isOverdue || !isTemporary(error)) throw error;
      }
      await pause(RETRY_MS);
    }
  }

  /** Notes a data frame's position, and gives its bytes. @param {Uint8Array<ArrayBuffer>} payload */
  #advance(payload) {
    const position = new DataView(payload.buffer, payload.byteOffset);
    const count = Number(position.getBigUint64(0));
    const bytes = payload.subarray(POSITION_BYTES);
    // A proxy that drops the header for resuming would otherwise make bytes repeat.
    if (count !== this.count + bytes.length) {
      throw new Refusal(409, { detail: "The output was resumed at the wrong place." });
    }
    this.count = count;
    this.checksum = position.getUint32(8);
    return bytes;
  }
}

/**
 * Each whole frame's kind and payload.
 * @param {Response} reply @returns {AsyncGenerator<[string, Uint8Array<ArrayBuffer>]>}
 */
async function* frames(reply) {
  const reader = /** @type {ReadableStream<Uint8Array>} */ (reply.body).getReader();
  let unread = new Uint8Array();
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    const joined = new Uint8Array(unread.length + part.value.length);
    joined.set(unread);
    joined.set(part.value, unread.length);
    unread = joined;
    while (unread.length >= HEAD_BYTES) {
      const end = HEAD_BYTES + new DataView(unread.buffer, unread.byteOffset).getUint32(1);
      if (unread.length < end) break;
      yield [String.fromCharCode(unread[0]), unread.subarray(HEAD_BYTES, end)];
      unread = unread.subarray(end);
    }
  }
}

/** A link cannot carry the token, so the page fetches the file. @param {string} path */
export async function download(path) {
  const output = new Output(path);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await output.whole());
  link.download = output.headers?.get("content-disposition")?.split('"')[1] ?? "output";
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
