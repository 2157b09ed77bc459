// An SVG file as a surface for `pen.js`. Text stays text, and only the heatmap and its bars are images.
// It keeps to SVG 1.1, which drawing programs read.

import { element } from "./dom.js";
import { FONT_FAMILY, FONT_SIZE } from "./pen.js";

const ANCHORS = { left: "start", center: "middle", right: "end" };
const NOT_IN_XML = /[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu;

/** Returns a length to a hundredth of a pixel. */
function rounded(length) {
  return Number(length.toFixed(2));
}

/** Returns a new SVG element with these attributes and children. */
function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    made.setAttribute(name, typeof value === "number" ? rounded(value) : value);
  }
  made.append(...children);
  return made;
}

/** Returns the attributes of a "fill" or a "stroke" in a colour, which may end in two digits for its opacity. */
function inColour(what, colour) {
  const opacity = colour.length > 7 && { [`${what}-opacity`]: Number.parseInt(colour.slice(7), 16) / 255 };
  return { fill: "none", [what]: colour.slice(0, 7), ...opacity };
}

export class SvgSurface {
  /** Begins a picture of this size. Its images get `pixelRatio` pixels for each unit. */
  constructor({ width, height }, pixelRatio, millimetresPerUnit) {
    this.pixelRatio = pixelRatio;
    this.nClips = 0;
    this.root = shape("svg", {
      width: `${rounded(width * millimetresPerUnit)}mm`,
      height: `${rounded(height * millimetresPerUnit)}mm`,
      viewBox: `0 0 ${width} ${height}`,
      "font-family": FONT_FAMILY,
      "font-size": FONT_SIZE,
    });
    this.group = this.root;
  }

  write(text, { x, y }, { align, colour, isBold, isUpright }) {
    const style = {
      "text-anchor": ANCHORS[align],
      ...(isBold && { "font-weight": "bold" }),
      ...(isUpright && { transform: `rotate(-90 ${rounded(x)} ${rounded(y)})` }),
    };
    if (text) {
      this.group.append(shape("text", { x, y, fill: colour, ...style }, text.replace(NOT_IN_XML, " ")));
    }
  }

  fill(area, colour) {
    this.group.append(shape("rect", { ...area, ...inColour("fill", colour) }));
  }

  outline(area, colour, lineWidth) {
    this.group.append(shape("rect", { ...area, ...inColour("stroke", colour), "stroke-width": lineWidth }));
  }

  drawLines(lines, colour, lineWidth, dashes) {
    const d = lines.map((line) => `M${line.map(rounded).join(" ")}`).join("");
    const style = { "stroke-width": lineWidth, "stroke-dasharray": dashes.join(" ") || "none" };
    this.group.append(shape("path", { d, ...inColour("stroke", colour), ...style }));
  }

  drawWithin(area, draw) {
    const [id, outer] = [`clip${this.nClips++}`, this.group];
    this.group = shape("g", { "clip-path": `url(#${id})` });
    outer.append(shape("clipPath", { id }, shape("rect", area)), this.group);
    draw();
    this.group = outer;
  }

  putImage(image, area) {
    const canvas = element("canvas", { width: image.width, height: image.height });
    canvas.getContext("2d").putImageData(image, 0, 0);
    const placed = shape("image", { ...area, preserveAspectRatio: "none", "image-rendering": "optimizeSpeed" });
    placed.setAttributeNS("http://www.w3.org/1999/xlink", "xlink:href", canvas.toDataURL("image/png"));
    this.group.append(placed);
  }

  /** Returns the picture as a file. */
  asBlob() {
    const text = new XMLSerializer().serializeToString(this.root);
    return new Blob(['<?xml version="1.0" encoding="UTF-8"?>\n', text], { type: "image/svg+xml" });
  }
}
