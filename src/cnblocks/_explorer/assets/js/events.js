// What the panel lists for an item: the events on its branch, its differences from others and its mixed regions,
// or a cell's private events.
// Each is {list, text, bins, layer}, where `layer` is the one in which it can be seen. A doubling has no bins.

import { content, layers } from "./content.js";
import { bandOf, chromosomeOf, placeText } from "./genome.js";
import { headingOf, ITEMS, nodeOf, profileRowOf } from "./groups.js";
import { valueAt } from "./runs.js";

/** Returns the bands of some bins, or else their position. */
function regionText(bins) {
  return [...new Set([bandOf(bins[0]), bandOf(bins[1] - 1)])].join(" to ") || placeText(bins);
}

/** Returns a difference as an event, with the shares of the cells that have it. */
function asEvent({ bins, region, layer, own, usual, nBins, share, shareOfOthers }) {
  const isChromosome = region && region === chromosomeOf(bins[0]).name;
  const text = `${isChromosome ? "chr" : ""}${region || regionText(bins)}, CN ${usual} → ${own}`;
  const shares = `in ${share} of its ${content.unit}s and ${shareOfOthers} of the others`;
  return { list: "differences", text, bins, layer, nBins, shares };
}

/** Returns a mixed region as an event. If the item has a consensus total there, only its alleles are mixed. */
function mixedAsEvent(item, bins) {
  const hasTotal = valueAt(layers.get("total"), profileRowOf(item), bins[0]).copies;
  return { list: "mixed", text: regionText(bins), bins, layer: hasTotal ? "alleles" : "total" };
}

/** Returns the private events of a cell, the longest first. */
function privateEventsOf(row) {
  if (!layers.has("private")) {
    return [];
  }
  const { offsets, first, stop, isCopyNeutral, codes, texts } = layers.get("private").events;
  return Array.from(codes.subarray(offsets[row], offsets[row + 1]), (code, place) => {
    const event = offsets[row] + place;
    const layer = isCopyNeutral[event] ? "alleles" : "total";
    return { list: "private", text: texts[code], bins: [first[event], stop[event]], layer };
  });
}

/** Returns all that is listed for an item. Each knows its `place` in this array. */
export function eventsOf(item) {
  const { differences, mixed = [] } = item.kind === "cell" ? {} : ITEMS[item.kind][item.index];
  const onBranch = content.branches[nodeOf(item)]?.events ?? [];
  const events = [
    ...(item.kind === "cell" ? privateEventsOf(item.index) : []),
    ...onBranch.map((event) => ({ list: "branch", ...event })),
    ...(differences ?? []).map(asEvent),
    ...mixed.map((bins) => mixedAsEvent(item, bins)),
  ];
  return events.map((event, place) => ({ ...event, place }));
}

/** Returns the mark of the event at this place among an item's, or null if there is none with bins. */
export function markOfEvent(item, place) {
  const { list, text, bins, shares } = eventsOf(item)[place] ?? {};
  if (!bins) {
    return null;
  }
  const about = { branch: text, differences: `${text}, ${shares}`, mixed: `mixed in ${text}`, private: text }[list];
  return { bins, event: place, label: `${headingOf(item)}, ${about}` };
}

/** Returns the title of a mark. */
export function titleOf({ label, bins }) {
  return `${label}: ${placeText(bins)}`;
}
