// A lane for each slot and a bar for each chunk, on one axis of time.

import { MOST_CHUNKS } from "./chunks.js";
import { h } from "./dom.js";
import { count, duration, hasEnded, rate, some } from "./format.js";
import { lanesOf } from "./lanes.js";
import { now } from "./live.js";
import { bars, button, card } from "./parts.js";

const KEYS = {
  finished: "finished",
  partial: "handed back",
  running: "running",
  failed: "failed",
  lost: "lost",
  canceled: "dropped",
};
/** Outcomes that are drawn as another is. @type {Record<string, string>} */
const LIKE = { declined: "lost", superseded: "canceled" };
const TICK_SECONDS = [
  0.001, 0.005, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600,
  86_400,
];
const AXIS = 22;
const TALLEST = 440;
const LANE = 22;
/** While pages of chunks arrive, painting waits this many times as long as it last took. */
const REST_FACTOR = 5;

/** @param {Scope} scope @param {{all: TimedChunk[], version: number}} chunks @param {(chunk: Chunk) => void} choose */
export function timeline(scope, chunks, choose) {
  const canvas = document.createElement("canvas");
  Object.assign(canvas, { role: "img", ariaLabel: "A bar for each chunk, in a lane for each slot" });
  let layout = lanesOf([]);
  let version = -1;
  let painted = "";
  let restUntil = 0;
  let isDue = false;
  let isLive = false;
  let scale = { left: 0, from: 0, to: 1, perMs: 1, lane: LANE };
  /** @type {{zoom?: number[], drag?: number[], pointed?: TimedChunk}} */
  const hand = {};

  const timeAt = (/** @type {number} */ x) => scale.from + (x - scale.left) / scale.perMs;
  canvas.onpointerdown = (event) => {
    hand.drag = [event.offsetX, event.offsetX];
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = ({ offsetX, offsetY }) => {
    if (hand.drag) hand.drag[1] = offsetX;
    const lane = layout.lanes[Math.floor(offsetY / scale.lane)];
    const time = timeAt(offsetX);
    const slack = 1 / scale.perMs;
    hand.pointed = lane?.findLast(
      (chunk) => chunk.from - slack <= time && time <= (chunk.to ?? now()) + slack,
    );
    scope.redraw();
  };
  canvas.onpointerup = () => {
    const [from, to] = hand.drag?.toSorted((a, b) => a - b) ?? [0, 0];
    if (to - from > 4) hand.zoom = [timeAt(from), timeAt(to)];
    else if (hand.pointed) choose(hand.pointed);
    hand.drag = undefined;
    scope.redraw();
  };
  canvas.onpointercancel = canvas.onpointerleave = () => {
    hand.drag = hand.pointed = undefined;
    scope.redraw();
  };

  function paintSoon() {
    if (isDue) return;
    isDue = true;
    setTimeout(
      () =>
        requestAnimationFrame(() => {
          isDue = false;
          if (scope.signal.aborted || !canvas.isConnected) return;
          const began = performance.now();
          if (version !== chunks.version) {
            layout = lanesOf(chunks.all);
            version = chunks.version;
            scope.redraw();
          }
          const state = [
            version,
            canvas.clientWidth,
            hand.zoom,
            hand.drag,
            getComputedStyle(canvas).color,
          ].join();
          if (state !== painted || (isLive && !hand.pointed)) paint();
          painted = state;
          restUntil =
            performance.now() +
            Math.max(REST_FACTOR * (performance.now() - began), isLive && !hand.drag ? 100 : 0);
          if (isLive) paintSoon();
        }),
      restUntil - performance.now(),
    );
  }

  function paint() {
    const width = canvas.clientWidth;
    const lane = Math.min(LANE, TALLEST / layout.lanes.length);
    const height = Math.ceil(lane * layout.lanes.length);
    const present = now();
    // The axis stands still under the pointer.
    const whole = [
      layout.from,
      hand.pointed ? scale.to : Math.max(layout.to, isLive ? present : 0, layout.from + 1),
    ];
    const [from, to] = hand.zoom ?? whole;
    const left = width > 600 ? 120 : 64;
    scale = { left, from, to, lane, perMs: (width - left) / (to - from) };
    canvas.style.height = `${height + AXIS}px`;
    Object.assign(canvas, { width: width * devicePixelRatio, height: (height + AXIS) * devicePixelRatio });
    const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    pen.scale(devicePixelRatio, devicePixelRatio);
    const colours = Object.fromEntries(
      Object.keys(KEYS).map((outcome) => [outcome, colourOf(canvas, outcome)]),
    );
    Object.assign(pen, {
      font: `12px ${getComputedStyle(canvas).fontFamily}`,
      textBaseline: "middle",
      fillStyle: colours.canceled,
    });
    paintAxes(pen, width, height);

    const gap = lane >= 8 ? 2 : lane >= 3 ? 0.5 : 0;
    for (const [row, chunks] of layout.lanes.entries()) {
      let covered = left - 1;
      for (const chunk of chunks) {
        const [start, end] = [chunk.from, chunk.to ?? present].map(
          (time) => left + (time - from) * scale.perMs,
        );
        // A pixel is painted once, unless something went wrong in it.
        if (start > width || end < left || (end <= covered && chunk.outcome === "finished")) continue;
        const x = Math.max(start, left);
        pen.fillStyle = colours[LIKE[chunk.outcome] ?? chunk.outcome];
        pen.fillRect(
          x,
          row * lane + gap,
          Math.max(end - x - (end - x > 3 ? 1.5 : 0), 1),
          Math.max(lane - 2 * gap, 0.5),
        );
        covered = Math.max(end, x + 1);
      }
    }
    pen.globalAlpha = 0.25;
    if (hand.drag) pen.fillRect(hand.drag[0], 0, hand.drag[1] - hand.drag[0], height);
  }

  /** @param {CanvasRenderingContext2D} pen @param {number} width @param {number} height */
  function paintAxes(pen, width, height) {
    const { left, from, to, lane, perMs } = scale;
    let free = 0;
    for (const { name, firstLane, slots } of layout.workers) {
      const y = Math.max((firstLane + slots / 2) * lane, 7);
      if (y < free || y > height) continue;
      pen.fillText(name.length * 7 > left ? `${name.slice(0, left / 7 - 2)}…` : name, 0, y, left - 6);
      free = y + 14;
    }
    const step = 1000 * (TICK_SECONDS.find((seconds) => seconds * 1000 * perMs > 80) ?? (to - from) / 4000);
    for (let time = Math.ceil((from - layout.from) / step) * step; layout.from + time <= to; time += step) {
      const x = left + (layout.from + time - from) * perMs;
      if (x < width - 50)
        pen.fillText(
          time < 60_000 || step < 1000 ? `${time / 1000} s` : duration(time / 1000),
          x,
          height + AXIS / 2 + 2,
        );
      pen.globalAlpha = 0.2;
      pen.fillRect(x, 0, 1, height + 3);
      pen.globalAlpha = 1;
    }
  }

  return (/** @type {JobStatus} */ job) => {
    isLive = !hasEnded(job.status) && job.running_chunks > 0;
    paintSoon();
    const showAll = () => {
      hand.zoom = undefined;
      scope.redraw();
    };
    const keys = Object.entries(KEYS).filter(
      ([outcome]) =>
        layout.outcomes.has(outcome) ||
        Object.keys(LIKE).some((like) => LIKE[like] === outcome && layout.outcomes.has(like)),
    );
    const fastest = layout.workers.toSorted((a, b) => b.items - a.items).slice(0, 16);
    const all = `${chunks.all.length >= MOST_CHUNKS ? "The first " : ""}${some(chunks.all.length, "chunk")} on ${some(layout.lanes.length, "slot")}`;
    return h(
      "div.timeline",
      {},
      card(
        [
          "Timeline",
          h(
            "div.row.soft",
            {},
            keys.map(([outcome, label]) => h("span.key", { class: outcome }, label)),
            hand.zoom && button("Show all", showAll),
          ),
        ],
        canvas,
        h(
          "p.soft.pointed",
          {},
          hand.pointed ? describe(hand.pointed) : `${all}. Drag to zoom; click a chunk for its log.`,
        ),
        h(
          "details",
          {},
          h("summary", {}, "Items by worker"),
          bars(
            fastest.map(({ name, items, seconds }) => [
              name,
              items,
              `${count(items)} · ${rate(items / seconds)} a slot`,
            ]),
          ),
        ),
      ),
    );
  };
}

/** A canvas cannot read the style sheet's colours, but an element in it can. @param {HTMLElement} canvas @param {string} outcome */
function colourOf(canvas, outcome) {
  const probe = canvas.appendChild(Object.assign(document.createElement("i"), { className: outcome }));
  probe.style.color = "var(--tone)";
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

/** @param {TimedChunk} chunk */
function describe({ number, worker_name, outcome, done, start, end, from, to }) {
  const items = outcome === "running" ? count(end - start) : `${count(done)} of ${count(end - start)}`;
  return `Chunk ${number} on ${worker_name}: ${outcome}, ${items} items, ${duration(((to ?? now()) - from) / 1000)}`;
}
