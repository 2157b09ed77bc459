// Two fingers on the figure. What lies under them stays under them, so a pinch along one axis zooms only that one.

import { layout } from "./layout.js";
import { lengthOf } from "./numbers.js";
import { state } from "./state.js";
import { shifted, show, zoomed } from "./view.js";

const LEAST_SPREAD = 40; // pixels; fingers that are closer along an axis would zoom it wildly, so they count as so far

/** Returns the range of an axis after the fingers have moved along it, from and to these pixels within the heatmap. */
function pinched(range, nPixels, from, to) {
  const middleOf = ([one, other]) => (one + other) / 2 / nPixels;
  const spreadOf = ([one, other]) => Math.max(Math.abs(one - other), LEAST_SPREAD);
  const held = range[0] + middleOf(from) * lengthOf(range);
  const resized = zoomed(range, spreadOf(to) / spreadOf(from), held);
  return shifted(resized, (middleOf(from) - middleOf(to)) * lengthOf(resized));
}

/** Returns a function that moves the view to follow two fingers, which are now at these points. */
export function beginPinch(start) {
  const { bins, rows } = state;
  return (points) => {
    const along = (axis) => [start, points].map((pair) => pair.map((point) => point[axis] - layout.heatmap[axis]));
    show({
      bins: pinched(bins, layout.heatmap.width, ...along("x")),
      rows: pinched(rows, layout.heatmap.height, ...along("y")),
    });
  };
}
