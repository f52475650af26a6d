// The estimate, closing in on π.

import { resource } from "../api.js";
import { chart } from "../chart.js";
import { h } from "../dom.js";
import { count, short } from "../format.js";
import { card, figures } from "../parts.js";
import { Output } from "../streams.js";

/** The standard error of one point's estimate. */
const SPREAD = Math.sqrt(Math.PI * (4 - Math.PI));

/** @type {ResultView} */
export function pi(scope) {
  const trace = resource(scope, async () => {
    const json = await new Output(`jobs/${scope.id}/output`).whole(scope.signal);
    return /** @type {{points: number, estimate: number}[]} */ (JSON.parse(await json.text()));
  });
  let fetchedAt = 0;
  return (job) => {
    const result = job.result ?? job.partial_result;
    if (!result?.points) return null;
    if (result.points > fetchedAt * 1.125) {
      fetchedAt = result.points;
      trace.refresh();
    }
    // The first estimates are so rough that they would flatten the rest.
    const estimates = [
      ...(trace.value ?? []).filter(({ points }) => points >= result.points / 300 && points < result.points),
      result,
    ];
    const x = /** @type {[number, number]} */ ([
      Math.log10(Math.min(estimates[0].points, result.points / 2)),
      Math.log10(job.params.points),
    ]);
    const band = (/** @type {number} */ power) => (2 * SPREAD) / Math.sqrt(10 ** power);
    const powers = Array.from({ length: 41 }, (_, step) => x[0] + ((x[1] - x[0]) * step) / 40);
    const edge = (/** @type {number} */ side) => powers.map((power) => [power, Math.PI + side * band(power)]);
    const reach = Math.max(band(x[0]), ...estimates.map(({ estimate }) => Math.abs(estimate - Math.PI)));
    const decimals = Math.min(Math.max(2 - Math.floor(Math.log10(reach)), 1), 12);
    return card(
      ["Estimate", h("span.soft", {}, "The band is π ± 2 standard errors")],
      figures([
        ["π ≈", result.estimate.toFixed(Math.min(decimals + 2, 12))],
        ["Standard error", result.standard_error.toExponential(1)],
        ["Actual error", (result.estimate - Math.PI).toExponential(1)],
        ["Points", count(result.points)],
      ]),
      chart({
        label: "The estimate against the number of points",
        x,
        y: [Math.PI - reach, Math.PI + reach],
        xText: (power) => `${short(10 ** power)} points`,
        yText: (y) => y.toFixed(decimals),
        shapes: [
          { kind: "area", points: [...edge(1), ...edge(-1).reverse()] },
          { kind: "mark", points: x.map((power) => [power, Math.PI]) },
          { kind: "line", points: estimates.map(({ points, estimate }) => [Math.log10(points), estimate]) },
        ],
      }),
    );
  };
}
