// The box of facts beside the pointer or the keyboard's cursor.

import { byId, descriptions } from "./dom.js";

const TOOLTIP_OFFSET = 14; // pixels from the point

const tooltip = byId("tooltip");

/** Returns where a side of the tooltip begins: after the point if it fits in the window there, and else before. */
function besidePoint(point, length, windowLength) {
  const after = point + TOOLTIP_OFFSET;
  return after + length <= windowLength ? after : Math.max(point - TOOLTIP_OFFSET - length, 0);
}

/** Shows facts beside a point of the figure. */
export function showTooltip(facts, point) {
  const corner = byId("figure").getBoundingClientRect();
  tooltip.replaceChildren(...descriptions(facts));
  tooltip.hidden = false;
  // It is measured in the corner, where no edge of the window squeezes it.
  Object.assign(tooltip.style, { left: "0", top: "0" });
  const left = besidePoint(corner.left + point.x, tooltip.offsetWidth, innerWidth);
  const top = besidePoint(corner.top + point.y, tooltip.offsetHeight, innerHeight);
  Object.assign(tooltip.style, { left: `${left}px`, top: `${top}px` });
}

/** Hides the tooltip. */
export function hideTooltip() {
  tooltip.hidden = true;
}
