// The keyboard. It has a cursor on the heatmap, which stands in for the pointer.

import { content, nBins, nCells } from "./content.js";
import { byId } from "./dom.js";
import { factsOfEntry } from "./facts.js";
import { entryOf, wholeView, xOf, yOf } from "./layout.js";
import { clamp, lengthOf, rangeBetween } from "./numbers.js";
import { select, toggleSelected } from "./selection.js";
import { state, update } from "./state.js";
import { showTooltip } from "./tooltip.js";
import { jump, shifted, show, showAll, ZOOM_STEP, zoom } from "./view.js";

const ARROW_STEP = 0.1; // of the view
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] }; // rows and bins

let anchor = null; // the row on which Space was last pressed

/** Returns the cursor, or the entry in the middle of the view if the cursor is not in it. */
function cursorInView() {
  const isWithin = (place, [first, stop]) => place >= first && place < stop;
  const { rows, bins } = wholeView();
  if (state.cursor && isWithin(state.cursor.row, rows) && isWithin(state.cursor.bin, bins)) {
    return state.cursor;
  }
  return entryOf({ row: (state.rows[0] + state.rows[1]) / 2, bin: (state.bins[0] + state.bins[1]) / 2 });
}

/** Puts the cursor on an entry, and shows and speaks its facts. */
function putCursor(cursor) {
  update({ cursor });
  const facts = factsOfEntry(cursor);
  showTooltip(facts, { x: xOf(cursor.bin + 1), y: yOf(cursor.row + 1) });
  byId("spoken").textContent = facts.map((fact) => fact.join(" ")).join(", ");
}

/** Moves the cursor and the view together. At the edge of the data the cursor goes on alone. */
function moveCursor([down, right], isFine) {
  const stepIn = (view) => (isFine ? 1 : Math.ceil(ARROW_STEP * lengthOf(view)));
  const from = cursorInView();
  const to = {
    row: clamp(from.row + down * stepIn(state.rows), 0, nCells - 1),
    bin: clamp(from.bin + right * stepIn(state.bins), 0, nBins - 1),
  };
  show({ rows: shifted(state.rows, to.row - from.row), bins: shifted(state.bins, to.bin - from.bin) });
  putCursor(to);
}

/** Zooms around the middle of the cursor. */
function zoomAtCursor(factor) {
  const { row, bin } = cursorInView();
  zoom(factor, { row: row + 0.5, bin: bin + 0.5 });
}

/** Selects or deselects the row at the cursor. With `isRange`, it adds all rows since the last one chosen that way. */
function selectAtCursor(isRange) {
  const cursor = cursorInView();
  if (isRange && anchor !== null) {
    select([rangeBetween(anchor, cursor.row)], "add");
  } else {
    toggleSelected(cursor.row);
  }
  anchor = cursor.row;
  update({ cursor });
}

/** Returns what a key does where the event happened, or undefined. */
function actionOf({ key, shiftKey, target }) {
  const anywhere = {
    "+": () => zoomAtCursor(ZOOM_STEP),
    "=": () => zoomAtCursor(ZOOM_STEP),
    "-": () => zoomAtCursor(1 / ZOOM_STEP),
    "/": () => byId("search").select(),
    0: showAll,
    Escape: () => jump({ chosen: null, cursor: null }),
  };
  content.layers.forEach(({ name }, place) => {
    anywhere[place + 1] = () => update({ layer: name });
  });
  // Buttons and lists have their own use for these keys.
  if (target !== byId("heatmap") && target !== document.body) {
    return anywhere[key];
  }
  const onHeatmap = {
    Enter: () => update({ chosen: { kind: "cell", index: cursorInView().row } }),
    " ": () => selectAtCursor(shiftKey),
  };
  return ARROWS[key] ? () => moveCursor(ARROWS[key], shiftKey) : (onHeatmap[key] ?? anywhere[key]);
}

/** Makes the page answer to the keyboard. */
export function listenToKeyboard() {
  document.addEventListener("keydown", (event) => {
    const isForBrowser = event.ctrlKey || event.metaKey || event.altKey;
    const isTyped = event.target.matches("select, [type=search], [type=number]");
    const action = !isForBrowser && !isTyped && actionOf(event);
    if (action) {
      event.preventDefault();
      action();
    }
  });
  byId("figure").addEventListener("pointerdown", () => update({ cursor: null }));
}
