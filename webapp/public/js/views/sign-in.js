// Asks for a token.

import { token } from "../api.js";
import { h } from "../dom.js";
import { field, heading, onSubmit } from "../parts.js";

/** @param {string} cause Why the last token did not do. @param {() => unknown} proceed */
export function signIn(cause, proceed) {
  const onsubmit = onSubmit((values) => {
    token.set(values.token);
    return proceed();
  });
  const hint = "The admin's is in admin.token, in the scheduler's data folder. It is kept in this browser.";
  return () =>
    h(
      "form.card.stack.narrow",
      { onsubmit },
      heading("Sign in"),
      field("Token", h("input", { name: "token", type: "password", required: true, autocomplete: "off" }), {
        hint,
        fault: cause || undefined,
      }),
      h("button.primary", {}, "Sign in"),
    );
}
