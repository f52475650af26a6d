// Sorts a job's chunks by worker and slot.

/** @param {TimedChunk[]} chunks */
export function lanesOf(chunks) {
  /** @type {Map<string, {name: string, items: number, seconds: number, bySlot: TimedChunk[][]}>} */
  const byWorker = new Map();
  const outcomes = new Set();
  let from = Infinity;
  let to = 0;
  for (const chunk of chunks) {
    // A chunk that was fetched ahead is in no slot until it starts.
    if (chunk.reserved) continue;
    const worker = byWorker.get(chunk.worker_id) ?? {
      name: chunk.worker_name,
      items: 0,
      seconds: 0,
      bySlot: [],
    };
    byWorker.set(chunk.worker_id, worker);
    worker.bySlot[chunk.slot] ??= [];
    worker.bySlot[chunk.slot].push(chunk);
    worker.items += chunk.done;
    worker.seconds += chunk.seconds ?? 0;
    outcomes.add(chunk.outcome);
    from = Math.min(from, chunk.from);
    to = Math.max(to, chunk.to ?? chunk.from);
  }
  /** @type {TimedChunk[][]} */
  const lanes = [];
  const byName = new Intl.Collator(undefined, { numeric: true });
  const workers = [...byWorker.values()]
    .sort((a, b) => byName.compare(a.name, b.name))
    .map(({ bySlot, ...worker }) => {
      const firstLane = lanes.length;
      return { ...worker, firstLane, slots: lanes.push(...bySlot.filter(Boolean)) - firstLane };
    });
  return { lanes, workers, outcomes, from, to };
}
