// The state in the page's address, so that Back undoes a jump and a colleague with the same file can be sent to a view:
// explore.html#bins=100-250&rows=0-80&layer=residual&chosen=subclone-3&event=2&selected=0-5_9-10

import { layers, nBins, nCells } from "./content.js";
import { markOfEvent } from "./events.js";
import { ITEMS } from "./groups.js";
import { marksOf } from "./numbers.js";
import { selectedRanges } from "./selection.js";
import { initialState, onUpdate, state } from "./state.js";
import { show } from "./view.js";

const QUIET_MILLISECONDS = 100; // before the address is rewritten; browsers refuse to do it for every frame
const WRITTEN_HERE = "written by the page"; // tells the page's own entries in the history from a pasted address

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

/** Returns the state as an address. An event is given by its place, so that its figures always come from this file. */
function addressOfState() {
  const { chosen, mark } = state;
  const isEvent = mark?.event !== undefined;
  const parts = {
    bins: rangeAsText(state.bins),
    rows: rangeAsText(state.rows),
    layer: state.layer,
    palette: state.palette === "safe" && state.palette,
    chosen: chosen && `${chosen.kind}-${chosen.index}`,
    event: isEvent && String(mark.event),
    mark: mark && !isEvent && rangeAsText(mark.bins),
    label: !isEvent && mark?.label,
    selected: selectedRanges().map(rangeAsText).join("_"),
  };
  return `#${new URLSearchParams(Object.entries(parts).filter(([, text]) => text))}`;
}

/** Returns the mark that the parts of an address name, or null. */
function markFromAddress(parts, chosen) {
  if (chosen && parts.has("event")) {
    return markOfEvent(chosen, Number(parts.get("event")));
  }
  const bins = wholeRangeFromText(parts.get("mark"), nBins);
  return bins && { bins, label: parts.get("label") ?? "Marked" };
}

/** Returns the state in the address. A part that does not fit this file is ignored. */
function stateFromAddress() {
  const parts = new URLSearchParams(location.hash.slice(1));
  const initial = initialState();
  const chosen = itemFromText(parts.get("chosen"));
  const selected = (parts.get("selected") ?? "").split("_").map((text) => wholeRangeFromText(text, nCells));
  return {
    ...initial,
    bins: rangeFromText(parts.get("bins"), nBins) ?? initial.bins,
    rows: rangeFromText(parts.get("rows"), nCells) ?? initial.rows,
    layer: layers.has(parts.get("layer")) ? parts.get("layer") : initial.layer,
    palette: parts.get("palette") === "safe" ? "safe" : initial.palette,
    chosen,
    mark: markFromAddress(parts, chosen),
    selected: marksOf(selected.filter(Boolean), nCells),
  };
}

/** Goes to a new address. Back and Forward move the view, and keep the reader's selection and colours. */
function goToAddress() {
  const kept = history.state === WRITTEN_HERE && { selected: state.selected, palette: state.palette };
  show({ ...stateFromAddress(), ...kept });
}

/** Keeps the state and the address in step. The frame in a notebook has no address of its own. */
export function followAddress() {
  show(stateFromAddress());
  if (location.protocol === "about:") {
    return;
  }
  let [address, timer] = [addressOfState()];
  const rewrite = () => history.replaceState(WRITTEN_HERE, "", address);
  onUpdate((_changes, isJump) => {
    const next = addressOfState();
    clearTimeout(timer);
    if (isJump && next !== address) {
      rewrite();
      history.pushState(WRITTEN_HERE, "", next);
    } else {
      timer = setTimeout(rewrite, QUIET_MILLISECONDS);
    }
    address = next;
  });
  addEventListener("popstate", goToAddress);
}
