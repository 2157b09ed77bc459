// What the page shows, as `content.py` gathered it and `page.py` packed it.

const ARRAY_TYPES = { uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, float64: Float64Array };

/** Returns the bytes that the element with this id holds as gzip in base64. */
async function unpack(id) {
  const characters = atob(document.getElementById(id).textContent);
  const packed = new Uint8Array(characters.length);
  for (let place = 0; place < packed.length; place++) {
    packed[place] = characters.charCodeAt(place);
  }
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).arrayBuffer();
}

/** Returns the content, with a typed array in place of each reference to one. */
async function loadContent() {
  const [json, arrays] = await Promise.all([unpack("content"), unpack("arrays")]);
  const withArrays = (_key, value) =>
    value?.arrayOf ? new ARRAY_TYPES[value.arrayOf](arrays, value.offset, value.length) : value;
  return JSON.parse(new TextDecoder().decode(json), withArrays);
}

export const content = await loadContent();
export const nCells = content.cells.length;
export const isSample = nCells < content.nAllCells;
export const nBins = content.genome.nBins;
export const layers = new Map(content.layers.map((layer) => [layer.name, layer]));
