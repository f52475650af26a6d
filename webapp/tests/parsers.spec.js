import { expect, test } from "@playwright/test";
import { groupByCause } from "../public/js/causes.js";
import { parseProduct, productLines } from "../public/js/product.js";

/** Gives whole numbers below a limit. They are the same on every run. */
function seeded(seed) {
  let state = seed;
  return (limit) => {
    state = (state * 48271) % 2147483647;
    return state % limit;
  };
}

const several = (below, most, make) => Array.from({ length: 1 + below(most) }, make);
const word = (below, letters) => several(below, 6, () => letters[below(letters.length)]).join("");

test("a product reads back from its lines, with its names in order", () => {
  const below = seeded(1);
  const list = () => several(below, 4, () => `${word(below, "a,=./é\\ 1")}z`.trim());
  const range = () => ({ start: below(20) - 10, end: 10 + below(1000) });
  for (let round = 0; round < 1000; round++) {
    const product = Object.fromEntries(
      several(below, 4, () => [word(below, "zyab_"), below(3) ? list() : range()]),
    );
    expect(JSON.stringify(parseProduct(productLines(product)))).toBe(JSON.stringify(product));
  }
});

test("any text is a product or is refused as one", () => {
  const below = seeded(2);
  for (let round = 0; round < 1000; round++) {
    const text = several(below, 3, () => word(below, ["a", "=", "..", ",", "\\", "1", "-", " "])).join("\n");
    let product = {};
    try {
      product = parseProduct(text);
    } catch (error) {
      expect(error.field, text).toBe("product");
    }
    for (const values of Object.values(product))
      expect(values.length > 0 || Number.isInteger(values.end - values.start), text).toBe(true);
  }
});

test("only whole numbers make a range, and other numbers are refused", () => {
  expect(parseProduct("n = -2..1e3\n\nin=../a, x=y")).toEqual({
    n: { start: -2, end: 1000 },
    in: ["../a", "x=y"],
  });
  for (const text of ["lr=0.1..0.5", "n=0..10..2", "n=1,5..9", "n=", "n", "=1", "a=1\na=2", "7=a"])
    expect(() => parseProduct(text), text).toThrow();
});

test("failures that differ only in their items and numbers have one cause", () => {
  const failures = [
    ["d", 2, "cat: d: No such file"],
    ["a", 1, "cat: a: No such file"],
    ["my notes.txt", 1, "cat: 'my notes.txt': No such file"],
    ["c", 1, "cat: c.wav: No such file"],
    ["opt=adam lr=0.1", 1, "Traceback\nValueError: adam diverged at step 17\n"],
    ["opt=sgd lr=0.01", 1, "ValueError: sgd diverged at step 4000\n\n"],
    ["e", 1, "cat: e: Permission denied"],
  ].map(([item, exit_code, stderr]) => ({ item, exit_code, stderr, message: "it failed" }));
  expect(groupByCause(failures).map((group) => group.length)).toEqual([3, 2, 1, 1]);
});
