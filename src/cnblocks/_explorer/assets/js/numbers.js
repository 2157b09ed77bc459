// Small pieces of arithmetic. A range is [first, stop], and excludes its stop.

/** Returns the value, or the nearer limit if it lies outside them. */
export function clamp(value, lowest, highest) {
  return Math.min(Math.max(value, lowest), highest);
}

/** Returns the length of a range. */
export function lengthOf([first, stop]) {
  return stop - first;
}

/** Returns the part that two ranges share. Its length is negative if they lie apart. */
export function overlapOf(one, other) {
  return [Math.max(one[0], other[0]), Math.min(one[1], other[1])];
}

/** Returns the range from the lower of two whole places to the higher, with both. */
export function rangeBetween(one, other) {
  return [Math.min(one, other), Math.max(one, other) + 1];
}

/** Returns so many marks: 1 within the ranges, and 0 elsewhere. */
export function marksOf(ranges, size) {
  const marks = new Uint8Array(size);
  for (const [first, stop] of ranges) {
    marks.fill(1, first, stop);
  }
  return marks;
}

/** Returns the range of whole numbers that a range touches. */
export function wholeRange([first, stop]) {
  return [Math.floor(first), Math.ceil(stop)];
}

/** Returns the last place in a range of ascending `values` that holds at most `value`, or else the first place. */
export function lastAtMost(values, value, first, stop) {
  let low = first;
  let high = stop - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (values[middle] <= value) {
      low = middle;
    } else {
      high = middle - 1;
    }
  }
  return low;
}

/** Returns the longest possible ranges in which the values are equal, each with that value. */
export function stretchesOf(values) {
  const stretches = [];
  let first = 0;
  for (let stop = 1; stop <= values.length; stop++) {
    if (stop === values.length || values[stop] !== values[first]) {
      stretches.push({ value: values[first], range: [first, stop] });
      first = stop;
    }
  }
  return stretches;
}

/** Returns the ranges in which the values equal the wanted one. */
export function rangesWith(values, wanted) {
  return stretchesOf(values)
    .filter(({ value }) => value === wanted)
    .map(({ range }) => range);
}
