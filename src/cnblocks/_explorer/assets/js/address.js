// The state in the page's address, so that a colleague with the same file can be sent to a view:
// explore.html#bins=100-250&rows=0-80&layer=residual&chosen=subclone-3&mark=170-174&selected=0-5_9-10

import { layers, nBins, nCells } from "./content.js";
import { ITEMS } from "./groups.js";
import { select, selectedRanges } from "./selection.js";
import { initialState, onUpdate, state, update } from "./state.js";
import { show } from "./view.js";

const QUIET_MILLISECONDS = 100; // before the address is rewritten; browsers refuse to do it for every frame

/** Returns a range as text, to a hundredth of a row or bin. */
function rangeAsText(range) {
  return range.map((edge) => Number(edge.toFixed(2))).join("-");
}

/** Returns the range in a text, or null if the text is no range on an axis of this size. */
function rangeFromText(text, size) {
  const [first, stop] = (text ?? "").split("-").map(Number);
  return first >= 0 && first < stop && stop <= size ? [first, stop] : null;
}

/** Returns the range in a text as `rangeFromText` does, but only one of whole numbers. */
function wholeRangeFromText(text, size) {
  const range = rangeFromText(text, size);
  return range?.every(Number.isInteger) ? range : null;
}

/** Returns the item that a text such as "subclone-3" names, or null. */
function itemFromText(text) {
  const [, kind, index] = text?.match(/^(cell|group|subclone|branch)-(\d+)$/) ?? [];
  return kind && Number(index) < ITEMS[kind].length ? { kind, index: Number(index) } : null;
}

/** Puts the state in the address. */
function writeAddress() {
  const parts = {
    bins: rangeAsText(state.bins),
    rows: rangeAsText(state.rows),
    layer: state.layer,
    chosen: state.chosen && `${state.chosen.kind}-${state.chosen.index}`,
    mark: state.mark && rangeAsText(state.mark),
    selected: selectedRanges().map(rangeAsText).join("_"),
  };
  const inUse = Object.entries(parts).filter(([, text]) => text);
  history.replaceState(null, "", `#${new URLSearchParams(inUse)}`);
}

/** Takes the state from the address. A part that does not fit this file is ignored. */
function readAddress() {
  const parts = new URLSearchParams(location.hash.slice(1));
  const initial = initialState();
  update({
    ...initial,
    layer: layers.has(parts.get("layer")) ? parts.get("layer") : initial.layer,
    chosen: itemFromText(parts.get("chosen")),
    mark: wholeRangeFromText(parts.get("mark"), nBins),
  });
  show({
    bins: rangeFromText(parts.get("bins"), nBins) ?? initial.bins,
    rows: rangeFromText(parts.get("rows"), nCells) ?? initial.rows,
  });
  const selected = (parts.get("selected") ?? "").split("_").map((text) => wholeRangeFromText(text, nCells));
  select(selected.filter(Boolean));
}

/** Keeps the state and the address in step. The frame in a notebook has no address of its own. */
export function followAddress() {
  readAddress();
  if (location.protocol === "about:") {
    return;
  }
  let timer;
  onUpdate(() => {
    clearTimeout(timer);
    timer = setTimeout(writeAddress, QUIET_MILLISECONDS);
  });
  addEventListener("hashchange", readAddress);
}
