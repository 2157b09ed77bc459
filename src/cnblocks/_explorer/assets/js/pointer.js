// The mouse and touch: hovering, clicking, dragging, pinching and the wheel.

import { content } from "./content.js";
import { byId } from "./dom.js";
import { factsOfBin, factsOfBranch, factsOfCell, factsOfEntry } from "./facts.js";
import { chromosomeOf } from "./genome.js";
import { ownerOf } from "./groups.js";
import { entryOf, hasNames, isInside, layout, placeAt } from "./layout.js";
import { lengthOf, rangeBetween } from "./numbers.js";
import { beginPinch } from "./pinch.js";
import { select } from "./selection.js";
import { onUpdate, state, update } from "./state.js";
import { hideTooltip, showTooltip } from "./tooltip.js";
import { branchAt } from "./tree.js";
import { jump, shifted, show, zoomed } from "./view.js";

const LEAST_DRAG = { mouse: 4, finger: 10 }; // pixels; a shorter move is a click or a tap
const WHEEL_PER_DOUBLING = 250; // pixels of scrolling, about two notches
const PIXELS_PER_WHEEL_UNIT = [1, 30, 500]; // by `deltaMode`: pixels, lines and pages

let drag = null; // how the present drag began
let pinch = null; // follows the two fingers of a pinch
const fingers = new Map(); // the point of each finger on the figure, by its id

/** Returns where in the figure an event happened. */
function pointOf(event) {
  const corner = byId("figure").getBoundingClientRect();
  return { x: event.clientX - corner.left, y: event.clientY - corner.top };
}

/** Returns the name of the part of the figure at a point, or undefined. */
function partAt(point) {
  const besideRows = { ...layout.heatmap, x: 0, width: layout.heatmap.x };
  const { heatmap, axis, profile, tree } = layout;
  const areas = { heatmap, axis, profile, tree, bars: besideRows };
  return Object.keys(areas).find((name) => isInside(point, areas[name]));
}

/** Returns the facts about what lies at a point, or null. */
function factsAt(point) {
  const entry = entryOf(placeAt(point));
  switch (partAt(point)) {
    case "heatmap":
      return factsOfEntry(entry);
    case "bars":
      return factsOfCell(entry.row);
    case "axis":
    case "profile":
      return factsOfBin(entry.bin);
    case "tree": {
      const item = branchAt(point);
      return item && factsOfBranch(item);
    }
    default:
      return null;
  }
}

function hover(point) {
  const facts = factsAt(point);
  byId("figure").style.cursor = facts ? "pointer" : "";
  if (facts) {
    showTooltip(facts, point);
  } else {
    hideTooltip();
  }
}

/** Chooses the cell, group or branch at a point. A click on the axis shows that chromosome. */
function click(point) {
  const { row, bin } = entryOf(placeAt(point));
  const part = partAt(point);
  const bar = content.bars.find((each, place) => hasNames(each) && isInside(point, layout.bars[place]));
  if (part === "axis") {
    const { first, stop } = chromosomeOf(bin);
    jump({ bins: [first, stop], mark: null });
  } else if (part === "tree") {
    jump({ chosen: branchAt(point) });
  } else if (bar) {
    jump({ chosen: ownerOf(row, bar.kind) });
  } else if (part !== "profile") {
    update({ chosen: { kind: "cell", index: row } });
  }
}

/** Returns the whole rows and bins between the start of the drag and a point, on the axes that the drag concerns. */
function draggedBox(point) {
  const [from, to] = [drag.entry, entryOf(placeAt(point))];
  return {
    bins: drag.tool === "select" ? state.bins : rangeBetween(from.bin, to.bin),
    rows: drag.part === "axis" || drag.part === "profile" ? state.rows : rangeBetween(from.row, to.row),
  };
}

function beginDrag(event) {
  const point = pointOf(event);
  const part = partAt(point);
  if (event.button !== 0 || !part) {
    return;
  }
  const onHeatmap = event.shiftKey ? "select" : document.querySelector("[name=tool]:checked").value;
  const tool = { heatmap: onHeatmap, axis: "zoom", profile: "zoom", tree: "select", bars: "select" }[part];
  drag = { point, part, tool, entry: entryOf(placeAt(point)), bins: state.bins, rows: state.rows, hasMoved: false };
  event.currentTarget.setPointerCapture(event.pointerId);
}

function continueDrag(point) {
  const [right, down] = [point.x - drag.point.x, point.y - drag.point.y];
  drag.hasMoved ||= Math.hypot(right, down) >= LEAST_DRAG[fingers.size > 0 ? "finger" : "mouse"];
  if (!drag.hasMoved) {
    return;
  }
  if (drag.tool === "pan") {
    show({
      bins: shifted(drag.bins, (-right / layout.heatmap.width) * lengthOf(drag.bins)),
      rows: shifted(drag.rows, (-down / layout.heatmap.height) * lengthOf(drag.rows)),
    });
  } else {
    update({ box: draggedBox(point) });
  }
}

function endDrag(event) {
  const point = pointOf(event);
  if (!drag.hasMoved) {
    click(point);
  } else if (drag.tool === "zoom") {
    jump(draggedBox(point));
  } else if (drag.tool === "select") {
    select([draggedBox(point).rows], event.ctrlKey || event.metaKey ? "add" : "replace");
  }
  const hasFingerMoved = drag.hasMoved && event.pointerType === "touch";
  cancelDrag();
  if (!hasFingerMoved) {
    hover(point);
  }
}

function cancelDrag() {
  drag = null;
  update({ box: null });
}

/** Begins a drag, or a pinch if this is a second finger. */
function press(event) {
  if (event.pointerType === "touch") {
    fingers.set(event.pointerId, pointOf(event));
  }
  if (fingers.size < 2) {
    beginDrag(event);
  } else {
    cancelDrag();
    pinch = beginPinch([...fingers.values()]);
  }
}

/** Follows the pointer with the pinch, the drag or the tooltip. */
function move(event) {
  const point = pointOf(event);
  if (fingers.has(event.pointerId)) {
    fingers.set(event.pointerId, point);
  }
  if (pinch) {
    pinch([...fingers.values()]);
  } else if (drag) {
    continueDrag(point);
  } else if (fingers.size === 0) {
    hover(point);
  }
}

/** Ends the pinch or the drag. One that the browser has cancelled has no effect. */
function release(event) {
  fingers.delete(event.pointerId);
  pinch = null;
  if (drag) {
    (event.type === "pointercancel" ? cancelDrag : endDrag)(event);
  }
}

/** Zooms around the pointer. Scrolling sideways pans along the genome. */
function turnWheel(event) {
  const point = pointOf(event);
  const part = partAt(point);
  if (!part) {
    return;
  }
  event.preventDefault();
  const [sideways, down] = [event.deltaX, event.deltaY].map((delta) => delta * PIXELS_PER_WHEEL_UNIT[event.deltaMode]);
  if (!event.shiftKey && Math.abs(sideways) > Math.abs(down)) {
    show({ bins: shifted(state.bins, (sideways / layout.heatmap.width) * lengthOf(state.bins)) });
    return;
  }
  // With Shift, browsers report the wheel as turning sideways.
  const factor = 2 ** (-(down || sideways) / WHEEL_PER_DOUBLING);
  const keepsBins = event.altKey || part === "tree" || part === "bars";
  const keepsRows = event.shiftKey || part === "axis" || part === "profile";
  const { row, bin } = placeAt(point);
  show({
    bins: keepsBins ? state.bins : zoomed(state.bins, factor, bin),
    rows: keepsRows ? state.rows : zoomed(state.rows, factor, row),
  });
  hover(point);
}

/** Makes the figure answer to the pointer. */
export function listenToPointer() {
  const area = byId("figure");
  area.addEventListener("pointerdown", press);
  area.addEventListener("pointermove", move);
  area.addEventListener("pointerup", release);
  area.addEventListener("pointercancel", release);
  // A finger leaves as soon as it has tapped, so its tooltip stays until the next touch.
  area.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hideTooltip());
  document.addEventListener("pointerdown", hideTooltip);
  document.addEventListener("scroll", hideTooltip);
  area.addEventListener("wheel", turnWheel, { passive: false });
  // After any change the tooltip may describe something that is no longer under it.
  onUpdate(hideTooltip);
}
