// Between bins, which make the horizontal axis, and positions on chromosomes. Positions count from 1 and include the end.

import { content, nBins } from "./content.js";
import { clamp, lastAtMost } from "./numbers.js";
import { withCommas } from "./words.js";

export const { chromosomes, genes, starts, ends, binNames } = content.genome;
export const hasCoordinates = starts !== undefined;
export const hasBands = chromosomes.some(({ bands }) => bands.length > 0);
const firstBins = chromosomes.map(({ first }) => first);

/** Returns the chromosome that a bin lies on. */
export function chromosomeOf(bin) {
  return chromosomes[lastAtMost(firstBins, bin, 0, firstBins.length)];
}

/** Returns the chromosomes that touch a range of bins. */
export function chromosomesWithin([first, stop]) {
  return chromosomes.filter((chromosome) => chromosome.stop > first && chromosome.first < stop);
}

/** Returns where a position lies on the axis, in bins with a fraction. A stretch without bins has no width. */
export function axisPlaceOf(chromosome, position) {
  const bin = lastAtMost(starts, position, chromosome.first, chromosome.stop);
  const fraction = (position - starts[bin]) / (ends[bin] + 1 - starts[bin]);
  return bin + clamp(fraction, 0, 1);
}

/** Returns the range of the bins that overlap a region, or null if none does. */
export function binsOverlapping(chromosome, start, end) {
  let range = null;
  for (let bin = chromosome.first; bin < chromosome.stop; bin++) {
    if (starts[bin] <= end && ends[bin] >= start) {
      range = [range?.[0] ?? bin, bin + 1];
    }
  }
  return range;
}

/** Returns the name of the band at the middle of a bin, such as "8q24.21", or "" if it is not known. */
export function bandOf(bin) {
  const chromosome = chromosomeOf(bin);
  const middle = (starts?.[bin] + ends?.[bin]) / 2;
  const band = chromosome.bands.find(({ end }) => middle <= end);
  return band ? chromosome.name + band.name : "";
}

/** Returns a range of whole bins in words, such as "chr8:127,500,001-128,000,000" or "chr3 to chr5". */
export function placeText([first, stop]) {
  const last = stop - 1;
  const [left, right] = [chromosomeOf(first), chromosomeOf(last)];
  if (left !== right) {
    return stop - first === nBins ? "Whole genome" : `chr${left.name} to chr${right.name}`;
  }
  if (hasCoordinates) {
    return `chr${left.name}:${withCommas(starts[first])}-${withCommas(ends[last])}`;
  }
  return first === last ? binNames[first] : `${binNames[first]} to ${binNames[last]}`;
}
