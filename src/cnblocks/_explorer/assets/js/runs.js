// A layer holds each row as runs. The runs of row r are those from offsets[r] to offsets[r + 1].
// A run begins at the bin in `starts`, lasts until the next one, and has a code into the layer's `values`.

import { nBins } from "./content.js";
import { lastAtMost } from "./numbers.js";

/** Returns the run of this row that covers the bin. */
export function runAt(layer, row, bin) {
  return lastAtMost(layer.starts, bin, layer.offsets[row], layer.offsets[row + 1]);
}

/** Returns the text, colour and copies at this row and bin. */
export function valueAt(layer, row, bin) {
  return layer.values[layer.codes[runAt(layer, row, bin)]];
}

/** Returns the runs of a row that touch a range of bins, each with its own bins and its value. */
export function runsWithin(layer, row, [first, stop]) {
  const runs = [];
  const endOfRow = layer.offsets[row + 1];
  for (let run = runAt(layer, row, first); run < endOfRow && layer.starts[run] < stop; run++) {
    const end = run + 1 < endOfRow ? layer.starts[run + 1] : nBins;
    runs.push({ bins: [layer.starts[run], end], value: layer.values[layer.codes[run]] });
  }
  return runs;
}
