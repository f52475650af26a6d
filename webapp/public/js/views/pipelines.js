// The list of pipelines.

import { get, resource } from "../api.js";
import { h } from "../dom.js";
import { count, shortId } from "../format.js";
import { badge, card, command, cursorOf, heading, pager, pending, table, when } from "../parts.js";

/** @param {Counts} counts */
export const inWords = (counts) =>
  Object.entries(counts)
    .map(([status, number]) => `${count(number)} ${status}`)
    .join(", ");
/** @param {Pipeline} pipeline */
export const pipelineName = (pipeline) => pipeline.name ?? `Pipeline ${shortId(pipeline.pipeline_id)}`;

/** @type {View} */
export function pipelines(scope) {
  const page = resource(
    scope,
    () => /** @type {Promise<Page<Pipeline>>} */ (get(`pipelines?limit=50&${cursorOf(scope)}`, scope.signal)),
  );
  let isStale = false;
  scope.onJobs((changed, more) => {
    isStale ||= more || changed.some((job) => job.pipeline_id);
  });
  scope.onTick(() => {
    if (!isStale || document.querySelector("tbody:hover")) return;
    isStale = false;
    page.refresh();
  });
  const cells = (/** @type {Pipeline} */ pipeline) => [
    h("a", { href: `#/pipelines/${pipeline.pipeline_id}` }, pipelineName(pipeline)),
    pipeline.user,
    badge(pipeline.status),
    inWords(pipeline.counts),
    when(pipeline.created_at),
  ];
  return () => {
    if (!page.value) return pending(page);
    const { items, next } = page.value;
    return [
      heading("Pipelines"),
      items.length > 0
        ? h(
            "div.card.stack",
            {},
            table(
              ["*Pipeline", "User", "Status", "Jobs", ">Created"],
              items,
              cells,
              (row) => row.pipeline_id,
            ),
            pager(scope, next),
          )
        : card(
            "There are no pipelines yet",
            h("p", {}, "Submit a file of jobs that depend on each other:"),
            command("paceline submit pipeline.yaml"),
          ),
    ];
  };
}
