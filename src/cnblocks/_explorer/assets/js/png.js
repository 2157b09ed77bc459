// A canvas as a PNG file that states its resolution, which a browser's own encoder leaves out.

export const MILLIMETRES_PER_INCH = 25.4;
const END_OF_HEADER = 33; // bytes: the signature and the IHDR chunk
const CRC_POLYNOMIAL = 0xedb88320;

/** Returns the CRC-32 that ends a chunk of a PNG file. */
function checksumOf(bytes) {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) {
      crc = (crc >>> 1) ^ (crc & 1 ? CRC_POLYNOMIAL : 0);
    }
  }
  return ~crc;
}

/** Returns the four bytes of a number, the highest first. */
function bytesOf(number) {
  return [24, 16, 8, 0].map((shift) => (number >>> shift) & 255);
}

/** Returns the pHYs chunk of a resolution in dots per inch. */
function resolutionChunk(dpi) {
  const dotsPerMetre = bytesOf(Math.ceil((dpi * 1000) / MILLIMETRES_PER_INCH));
  const unitIsMetre = 1;
  const data = [...dotsPerMetre, ...dotsPerMetre, unitIsMetre];
  const typeAndData = [...new TextEncoder().encode("pHYs"), ...data];
  return Uint8Array.from([...bytesOf(data.length), ...typeAndData, ...bytesOf(checksumOf(typeAndData))]);
}

/** Returns a promise of the file. */
export async function pngOf(canvas, dpi) {
  const plain = await new Promise((done) => canvas.toBlob(done));
  const parts = [plain.slice(0, END_OF_HEADER), resolutionChunk(dpi), plain.slice(END_OF_HEADER)];
  return new Blob(parts, { type: "image/png" });
}
