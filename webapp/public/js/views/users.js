// Users and tokens, for the admin.

import { call, get, resource, token } from "../api.js";
import { h } from "../dom.js";
import { bytes } from "../format.js";
import { connect } from "../live.js";
import { exactSize } from "../needs.js";
import {
  attempt,
  button,
  card,
  command,
  cursorOf,
  field,
  heading,
  onSubmit,
  pager,
  pending,
  table,
  when,
} from "../parts.js";

/** @type {[keyof User, string][]} */
const NUMBERS = [
  ["weight", "Weight"],
  ["max_slots", "Most slots"],
  ["max_queued_jobs", "Most queued jobs"],
];

/** @type {View} */
export function users(scope) {
  const lists = resource(
    scope,
    () =>
      /** @type {Promise<[Page<User>, Page<TokenInfo>]>} */ (
        Promise.all([get(`users?${cursorOf(scope)}`, scope.signal), get("tokens?limit=1000", scope.signal)])
      ),
  );
  /** @type {{name: string, token: string} | undefined} */
  let issued;

  /** @param {string} path @param {object} [body] */
  async function issue(path, body) {
    issued = await call("POST", path, body);
    if (issued && path === "users/admin/rotate_token") {
      token.set(issued.token);
      connect();
    }
    scrollTo(0, 0);
    await lists.refresh();
  }
  /** @param {string} question @param {string} path */
  const remove = (question, path) => confirm(question) && call("DELETE", path).then(lists.refresh);

  /** @param {User} user @param {object} fields */
  const change = (user, fields) =>
    attempt(() => call("PATCH", `users/${user.name}`, fields).then(lists.refresh));

  const userCells = (/** @type {User} */ user) => [
    h("a", { href: `#/?user=${user.name}` }, user.name),
    ...NUMBERS.map(([name, label]) =>
      h("input", {
        type: "number",
        min: 0,
        step: "any",
        value: String(user[name] ?? ""),
        placeholder: "no cap",
        "aria-label": `${label} of ${user.name}`,
        onchange: (/** @type {{target: HTMLInputElement}} */ { target }) =>
          change(user, { [name]: Number(target.value) }),
      }),
    ),
    bytes(user.stored_bytes),
    h("input", {
      value: user.max_stored_bytes ? exactSize(user.max_stored_bytes) : "",
      placeholder: "no cap",
      title: "A size such as 50G; 0 removes the cap",
      "aria-label": `Most stored of ${user.name}`,
      onchange: (/** @type {{target: HTMLInputElement}} */ { target }) =>
        change(user, { max_stored_bytes: target.value.trim() || 0 }),
    }),
    h(
      "div.row",
      {},
      button(
        "New token",
        () =>
          confirm(`Revoke the token of ${user.name}, and issue another?`) &&
          issue(`users/${user.name}/rotate_token`),
      ),
      button(
        "Delete",
        () => remove(`Delete ${user.name}, with their jobs and schedules?`, `users/${user.name}`),
        user.name !== "admin",
      ),
    ),
  ];
  const tokenCells = (/** @type {TokenInfo} */ { name, role, users, created_at, token_id }) => [
    name,
    users ? `${role}, only for ${users.join(", ")}` : role,
    when(created_at),
    h(
      "div.row",
      {},
      button("Revoke", () => remove(`Revoke the token ${name}?`, `tokens/${token_id}`), role !== "admin"),
    ),
  ];
  const userAdder = () => {
    const onsubmit = onSubmit((values, form) =>
      issue("users", { name: values.user, max_stored_bytes: values.stored.trim() || undefined }).then(() =>
        form.reset(),
      ),
    );
    return h(
      "form.row.adder",
      { onsubmit },
      field("New user's name", h("input", { name: "user", required: true })),
      field("Most stored", h("input", { name: "stored", placeholder: "such as 50G" })),
      h("button.primary", {}, "Add user"),
    );
  };
  const tokenAdder = () => {
    const onsubmit = onSubmit((values, form) => {
      const users = String(values.users).match(/[^\s,]+/g) ?? undefined;
      return issue("tokens", { name: values.machines, users }).then(() => form.reset());
    });
    return h(
      "form.row.adder",
      { onsubmit },
      field("Machines that get a new worker token", h("input", { name: "machines", required: true })),
      field("Only for these users", h("input", { name: "users", placeholder: "everyone" })),
      h("button.primary", {}, "Issue token"),
    );
  };

  return () => {
    if (!lists.value) return pending(lists);
    const [people, tokens] = lists.value;
    return [
      heading("Users and tokens"),
      issued &&
        card(
          `The token of ${issued.name}`,
          h("p", {}, "Copy it now: it is not shown again."),
          command(issued.token),
        ),
      card(
        "Users",
        table(
          ["*User", ...NUMBERS.map(([, label]) => label), ">Stored", "Most stored", "_Actions"],
          people.items,
          userCells,
          (user) => user.name,
        ),
        pager(scope, people.next),
        userAdder(),
      ),
      card(
        "Tokens",
        table(["*Name", "Role", "Issued", "_Actions"], tokens.items, tokenCells, (row) => row.token_id),
        tokenAdder(),
      ),
    ];
  };
}
