// The whole figure on one canvas, drawn at most once a frame.

import { drawAxis } from "./axis.js";
import { drawBars } from "./bars.js";
import { layers } from "./content.js";
import { byId } from "./dom.js";
import { drawHeatmap } from "./heatmap.js";
import { layOut, layout } from "./layout.js";
import { drawLegend } from "./legend.js";
import { fill, pen } from "./pen.js";
import { drawProfile } from "./profile.js";
import { onUpdate, state } from "./state.js";
import { drawTree } from "./tree.js";

const figure = byId("figure");
let isDrawingDue = false;

/** Fits the canvas and the layout to the window. The element that takes the keyboard lies over the heatmap. */
function fitToWindow() {
  const { clientWidth, clientHeight } = figure;
  pen.canvas.width = Math.round(clientWidth * devicePixelRatio);
  pen.canvas.height = Math.round(clientHeight * devicePixelRatio);
  Object.assign(pen.canvas.style, { width: `${clientWidth}px`, height: `${clientHeight}px` });
  pen.scale(devicePixelRatio, devicePixelRatio);

  layOut(clientWidth, clientHeight);
  const { x, y, width, height } = layout.heatmap;
  Object.assign(byId("heatmap").style, { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` });
}

/** Draws every part. */
export function drawFigure() {
  fill({ x: 0, y: 0, width: figure.clientWidth, height: figure.clientHeight }, "#ffffff");
  drawHeatmap();
  drawBars();
  drawTree();
  drawAxis();
  drawProfile();
  drawLegend(layers.get(state.layer), layout.legend);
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
  onUpdate(drawSoon);
}
