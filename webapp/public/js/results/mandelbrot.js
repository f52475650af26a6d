// The image, filling in as rows arrive. Each row is downloaded once.

import { call, resource } from "../api.js";
import { h } from "../dom.js";
import { hasEnded } from "../format.js";
import { attempt, button, card } from "../parts.js";
import { Output } from "../streams.js";

const LONGEST_SIDE = 1600;
const STRIP_PIXELS = 1 << 23;

/** @type {ResultView} */
export function mandelbrot(scope, chunks) {
  const canvas = document.createElement("canvas");
  Object.assign(canvas, { role: "img", ariaLabel: "The rows that have been rendered" });
  /** @type {JobStatus | undefined} */
  let job;
  /** For each row: 0 while it is not done, 1 once it is, and 2 once it is drawn. */
  let rows = new Uint8Array();
  /** The corners of the box that is being dragged, as shares of the image. @type {number[] | undefined} */
  let box;
  let seen = "";

  const strips = resource(scope, async () => {
    for (let start = rows.indexOf(1); job && start >= 0; start = rows.indexOf(1)) {
      let end = start + 1;
      while (rows[end] === 1 && (end - start) * job.params.width < STRIP_PIXELS) end++;
      const png = new Output(`jobs/${scope.id}/output?start=${start}&end=${end}`);
      const strip = await createImageBitmap(await png.whole(scope.signal));
      const top = Math.floor((start * canvas.height) / rows.length);
      const bottom = Math.ceil((end * canvas.height) / rows.length);
      Object.assign(canvas.getContext("2d") ?? {}, { imageSmoothingQuality: "high" });
      canvas.getContext("2d")?.drawImage(strip, 0, top, canvas.width, bottom - top);
      strip.close();
      rows.fill(2, start, end);
    }
  });

  /** Renders a part of this image, widened to its proportions, in its place. @param {number[]} corners */
  async function zoom([left, top, right, bottom]) {
    if (!job) return;
    const { x_min, x_max, y_min, y_max, max_iterations } = job.params;
    const size = Math.max(Math.abs(right - left), Math.abs(bottom - top));
    const x = x_min + ((left + right) / 2) * (x_max - x_min);
    const y = y_max - ((top + bottom) / 2) * (y_max - y_min);
    const dx = (size * (x_max - x_min)) / 2;
    const dy = (size * (y_max - y_min)) / 2;
    // A closer look needs more steps to tell the set from its edge.
    const steps = Math.min(Math.max(Math.round(max_iterations * size ** -0.25), 50), 1e9);
    const view = { x_min: x - dx, x_max: x + dx, y_min: y - dy, y_max: y + dy, max_iterations: steps };
    const created = await call("POST", "create_job", { ...job.params, ...view, task_type: "mandelbrot" });
    if (!hasEnded(job.status)) await call("POST", `jobs/${job.job_id}/cancel`).catch(() => {});
    location.hash = `#/jobs/${created.job_id}`;
  }

  const pointOf = (/** @type {PointerEvent} */ event) => {
    const { left, top, width, height } = canvas.getBoundingClientRect();
    return [(event.clientX - left) / width, (event.clientY - top) / height];
  };
  canvas.onpointerdown = (event) => {
    box = [...pointOf(event), ...pointOf(event)];
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (box?.splice(2, 2, ...pointOf(event))) scope.redraw();
  };
  canvas.onpointerup = () => {
    const corners = box;
    if (corners && Math.hypot(corners[2] - corners[0], corners[3] - corners[1]) > 0.01)
      attempt(() => zoom(corners));
    box = undefined;
    scope.redraw();
  };

  return (current) => {
    job = current;
    const { width, height } = job.params;
    if (rows.length === 0) {
      const scale = Math.min(1, LONGEST_SIDE / Math.max(width, height));
      rows = new Uint8Array(height);
      canvas.width = Math.ceil(width * scale);
      canvas.height = Math.ceil(height * scale);
    }
    const done =
      job.status === "finished" ? [{ start: 0, done: height }] : chunks.filter((chunk) => chunk.done > 0);
    if (seen !== `${job.status} ${done.length}`) {
      seen = `${job.status} ${done.length}`;
      for (const chunk of done)
        for (let row = chunk.start; row < chunk.start + chunk.done; row++) rows[row] ||= 1;
      strips.refresh();
    }
    const side = (/** @type {number[]} */ box, /** @type {number} */ axis) =>
      [Math.min(box[axis], box[axis + 2]), Math.abs(box[axis] - box[axis + 2])].map(
        (share) => `${100 * share}%`,
      );
    const [[left, across], [top, down]] = box ? [side(box, 0), side(box, 1)] : [[], []];
    const tools = h(
      "div.row",
      {},
      h("span.soft", {}, "Drag a box to render that region"),
      button("Zoom in", () => zoom([0.25, 0.25, 0.75, 0.75])),
      button("Zoom out", () => zoom([-0.5, -0.5, 1.5, 1.5])),
    );
    return card(
      ["Image", tools],
      h(
        "div.picture",
        { style: { "--aspect": String(width / height) } },
        canvas,
        box && h("div.box", { style: { left, top, width: across, height: down } }),
      ),
    );
  };
}
