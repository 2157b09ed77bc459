// The whole figure. On the screen it is one canvas, drawn at most once a frame.

import { drawAxis } from "./axis.js";
import { drawBars } from "./bars.js";
import { CanvasSurface } from "./canvas.js";
import { content, layers } from "./content.js";
import { byId } from "./dom.js";
import { drawHeatmap, drawPointing } from "./heatmap.js";
import { layOut, layout } from "./layout.js";
import { drawLegends, legendHeight, legendsOf } from "./legend.js";
import { drawOn, fill } from "./pen.js";
import { drawProfile } from "./profile.js";
import { onUpdate, state } from "./state.js";
import { drawTree } from "./tree.js";

const figure = byId("figure");
let onScreen = null; // the canvas's {area} and {surface}, and the {palette} that it was laid out for
let isDrawingDue = false;

/** Fits the canvas and the layout to the window. The element that takes the keyboard lies over the heatmap. */
function fitToWindow() {
  const area = { x: 0, y: 0, width: figure.clientWidth, height: figure.clientHeight };
  onScreen = { area, palette: state.palette, surface: new CanvasSurface(byId("canvas"), area, devicePixelRatio) };
  Object.assign(byId("canvas").style, { width: `${area.width}px`, height: `${area.height}px` });

  // With room for the legends of any layer, the rows stay in place when the reader switches between them.
  layOut(area, Math.max(...content.layers.map((layer) => legendHeight(legendsOf(layer), area.width))));
  const { x, y, width, height } = layout.heatmap;
  Object.assign(byId("heatmap").style, { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` });
}

/** Returns what `use` returns while the parts are laid out in another area than that of the screen. */
export function inLayout(area, legendsHeight, use) {
  const before = { ...layout };
  layOut(area, legendsHeight);
  try {
    return use();
  } finally {
    Object.assign(layout, before);
  }
}

/** Draws every part that the screen and a figure for print have in common. */
export function drawParts(legends) {
  drawHeatmap();
  drawBars();
  drawTree();
  drawAxis();
  drawProfile();
  drawLegends(legends, layout.legend);
}

/** Draws the figure on the screen. */
function drawFigure() {
  drawOn(onScreen.surface, () => {
    fill(onScreen.area, "#ffffff");
    drawParts(legendsOf(layers.get(state.layer)));
    drawPointing();
  });
  isDrawingDue = false;
  figure.setAttribute("aria-busy", "false");
}

/** Draws the figure in the next frame, however often it is asked to before then. */
function drawSoon() {
  if (!isDrawingDue) {
    isDrawingDue = true;
    figure.setAttribute("aria-busy", "true");
    requestAnimationFrame(drawFigure);
  }
}

/** Keeps the figure in step with the state and with the size of the window. */
export function followWithFigure() {
  const refit = () => {
    fitToWindow();
    drawSoon();
  };
  refit();
  new ResizeObserver(refit).observe(figure);
  // Another palette has other legends, which need other room.
  onUpdate(() => (state.palette === onScreen.palette ? drawSoon() : refit()));
}
