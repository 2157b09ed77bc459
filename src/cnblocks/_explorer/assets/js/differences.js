// Where the consensus of a group or a subclone differs from that of its parent.

import { nBins } from "./content.js";
import { chromosomeOf, chromosomes } from "./genome.js";
import { parentOf, profileRowOf, rowsOf } from "./groups.js";
import { lengthOf } from "./numbers.js";
import { codeAt, MISSING_CODE, runsWithin } from "./runs.js";

const CONVINCING_LENGTH = 5; // bins; a shorter difference is often a misplaced breakpoint, and so is listed later

/** Returns the stretches of one chromosome each in which two rows have different known codes. */
function unequalStretches(layer, row, otherRow) {
  const runs = [row, otherRow].flatMap((each) => runsWithin(layer, each, [0, nBins]));
  const cuts = new Set([...runs.map(({ bins }) => bins[0]), ...chromosomes.map(({ first }) => first)]);
  const firsts = [...cuts].sort((one, other) => one - other);
  const stretches = [];
  firsts.forEach((first, place) => {
    const [own, usual] = [codeAt(layer, row, first), codeAt(layer, otherRow, first)];
    if (own === usual || own === MISSING_CODE || usual === MISSING_CODE) {
      return;
    }
    const stop = firsts[place + 1] ?? nBins;
    const last = stretches.at(-1);
    const continuesLast = last?.bins[1] === first && last.own === own && last.usual === usual;
    if (continuesLast && chromosomeOf(first).first !== first) {
      last.bins[1] = stop;
    } else {
      stretches.push({ bins: [first, stop], own, usual });
    }
  });
  return stretches;
}

/** Returns every row of an item. */
function eachRowOf(item) {
  return rowsOf(item).flatMap((range) => Array.from({ length: lengthOf(range) }, (_, place) => range[0] + place));
}

/** Returns the share of the rows with a call at this bin that have this code. */
function shareWith(layer, rows, bin, code) {
  const called = rows.map((row) => codeAt(layer, row, bin)).filter((each) => each !== MISSING_CODE);
  return called.filter((each) => each === code).length / Math.max(called.length, 1);
}

/**
 * Returns the differences of an item from its parent, the clearest first.
 * Each has the share of the item's cells, and of the parent's other cells, that have the item's value at its middle.
 */
export function differencesOf(item, layer) {
  const inside = eachRowOf(item);
  const isInside = new Set(inside);
  const outside = eachRowOf(parentOf(item)).filter((row) => !isInside.has(row));
  const stretches = unequalStretches(layer, profileRowOf(item), profileRowOf(parentOf(item)));
  const differences = stretches.map(({ bins, own, usual }) => {
    const middle = Math.floor((bins[0] + bins[1]) / 2);
    const [share, shareOfOthers] = [inside, outside].map((rows) => shareWith(layer, rows, middle, own));
    const clarity = (share - shareOfOthers) * Math.min(lengthOf(bins), CONVINCING_LENGTH);
    return { bins, own: layer.values[own], usual: layer.values[usual], share, shareOfOthers, clarity };
  });
  return differences.sort((one, other) => other.clarity - one.clarity);
}
