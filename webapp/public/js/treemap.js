// Lays out a treemap so that its tiles are as nearly square as they can be.

/**
 * Gives each size its left, top, width and height, in per cent.
 * @param {number[]} sizes Above zero, and best with the largest first. @param {number} aspect The whole's width over its height.
 */
export function squarify(sizes, aspect) {
  const total = sizes.reduce((sum, size) => sum + size, 0);
  const areas = sizes.map((size) => (size * aspect) / total);
  /** @type {number[][]} */
  const tiles = [];
  let x = 0;
  let y = 0;
  while (tiles.length < areas.length) {
    const isColumn = aspect - x >= 1 - y;
    const length = isColumn ? 1 - y : aspect - x;
    const strip = (/** @type {number} */ count) => areas.slice(tiles.length, tiles.length + count);
    const thickness = (/** @type {number} */ count) =>
      strip(count).reduce((sum, area) => sum + area) / length;
    const worst = (/** @type {number} */ count) => {
      const square = thickness(count) ** 2;
      return Math.max(...strip(count).map((area) => Math.max(area / square, square / area)));
    };
    let count = 1;
    while (tiles.length + count < areas.length && worst(count + 1) <= worst(count)) count++;
    const thick = thickness(count);
    let along = 0;
    for (const area of strip(count)) {
      tiles.push(isColumn ? [x, y + along, thick, area / thick] : [x + along, y, area / thick, thick]);
      along += area / thick;
    }
    [x, y] = isColumn ? [x + thick, y] : [x, y + thick];
  }
  return tiles.map(([left, top, width, height]) => [
    (100 * left) / aspect,
    100 * top,
    (100 * width) / aspect,
    100 * height,
  ]);
}
