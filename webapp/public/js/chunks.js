// A job's chunks. Each is fetched when it is leased, when it starts and when it ends.

import { get, resource } from "./api.js";

/** The page keeps the first this many. */
export const MOST_CHUNKS = 200_000;
const PAGE = 1000;

/** @param {Scope} scope */
export function followChunks(scope) {
  /** In order of number. @type {TimedChunk[]} */
  const all = [];
  /** The places in `all` of those that run, by number. @type {Map<number, number>} */
  const running = new Map();
  const self = { all, version: 0, refresh: async () => {} };

  /** @param {string} query @returns {Promise<Page<Chunk>>} */
  const fetchPage = (query) => get(`jobs/${scope.id}/chunks?logs=false&${query}`, scope.signal);

  /** @param {Chunk[]} chunks */
  function take(chunks) {
    for (const chunk of chunks) {
      const isNew = chunk.number > (all.at(-1)?.number ?? -1);
      const place = isNew ? all.length : running.get(chunk.number);
      if (place === undefined) continue;
      all[place] = {
        ...chunk,
        from: Date.parse(chunk.started_at),
        to: chunk.finished_at ? Date.parse(chunk.finished_at) : null,
      };
      if (chunk.outcome === "running") running.set(chunk.number, place);
      else running.delete(chunk.number);
    }
    self.version += 1;
    scope.redraw();
  }

  /** Whether the chunk runs, and was only reserved when it was last fetched. @param {Chunk} chunk */
  function hasJustStarted(chunk) {
    const place = running.get(chunk.number);
    return place !== undefined && all[place].reserved && !chunk.reserved;
  }

  async function fetchChanged() {
    const ended = new Set(running.keys());
    for (let /** @type {string | null} */ cursor = ""; cursor !== null && ended.size > 0; ) {
      const page = await fetchPage(`outcome=running&limit=${PAGE}&cursor=${cursor}`);
      for (const chunk of page.items) ended.delete(chunk.number);
      const started = page.items.filter(hasJustStarted);
      if (started.length > 0) take(started);
      cursor = page.next;
    }
    for (let numbers = [...ended]; numbers.length > 0; ) {
      const near = numbers.filter((number) => number < numbers[0] + PAGE);
      const span = near[near.length - 1] + 1 - near[0];
      take(
        (await fetchPage(`limit=${span}&cursor=${near[0]}`)).items.filter((chunk) => ended.has(chunk.number)),
      );
      numbers = numbers.slice(near.length);
    }
  }

  self.refresh = resource(scope, async () => {
    await fetchChanged();
    for (let hasMore = true; hasMore && all.length < MOST_CHUNKS; ) {
      const page = await fetchPage(`limit=${PAGE}&cursor=${(all.at(-1)?.number ?? -1) + 1}`);
      take(page.items);
      hasMore = page.next !== null;
    }
  }).refresh;
  return self;
}
