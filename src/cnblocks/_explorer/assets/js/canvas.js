// A canvas as a surface for `pen.js`.

import { fontOf } from "./pen.js";

export class CanvasSurface {
  /** Gives the canvas this size, with `pixelRatio` pixels for each CSS pixel. */
  constructor(canvas, { width, height }, pixelRatio) {
    Object.assign(canvas, { width: Math.round(width * pixelRatio), height: Math.round(height * pixelRatio) });
    this.pixelRatio = pixelRatio;
    this.context = canvas.getContext("2d");
    this.context.scale(pixelRatio, pixelRatio);
  }

  write(text, { x, y }, { align, colour, isBold, isUpright }) {
    Object.assign(this.context, { font: fontOf(isBold), fillStyle: colour, textAlign: align });
    this.context.save();
    this.context.translate(x, y);
    this.context.rotate(isUpright ? -Math.PI / 2 : 0);
    this.context.fillText(text, 0, 0);
    this.context.restore();
  }

  fill({ x, y, width, height }, colour) {
    this.context.fillStyle = colour;
    this.context.fillRect(x, y, width, height);
  }

  outline({ x, y, width, height }, colour, lineWidth) {
    Object.assign(this.context, { strokeStyle: colour, lineWidth });
    this.context.strokeRect(x, y, width, height);
  }

  drawLines(lines, colour, lineWidth, dashes) {
    Object.assign(this.context, { strokeStyle: colour, lineWidth });
    this.context.setLineDash(dashes);
    this.context.beginPath();
    for (const [x0, y0, x1, y1] of lines) {
      this.context.moveTo(x0, y0);
      this.context.lineTo(x1, y1);
    }
    this.context.stroke();
    this.context.setLineDash([]);
  }

  drawWithin({ x, y, width, height }, draw) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(x, y, width, height);
    this.context.clip();
    draw();
    this.context.restore();
  }

  putImage(image, { x, y }) {
    this.context.putImageData(image, Math.round(x * this.pixelRatio), Math.round(y * this.pixelRatio));
  }
}
