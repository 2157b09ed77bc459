// Reading a query as a place in the genome: a gene, a bin, a chromosome, a region, a line of a BED file or some bands.
// Each finder returns null if the query is not of its kind. Otherwise it returns {bins} with a {label}, or a {problem}.

import { binNames, binsOverlapping, chromosomes, genes, hasBands, hasCoordinates } from "./genome.js";
import { placeAmong } from "./words.js";

const BASES_IN = { "": 1, bp: 1, k: 1e3, kb: 1e3, m: 1e6, mb: 1e6 };
const UNIT = "bp|kb?|mb?";
const POSITION = String.raw`(\d[\d,]*(?:\.\d+)?)\s*(${UNIT})?`;
const TO = String.raw`\s*(?:[-–]|\.\.|to)\s*`;
const REGION = new RegExp(String.raw`^(.+?)\s*[:\s]\s*${POSITION}(?:(?:${TO}|\s+)${POSITION})?$`, "i");
const BED_LINE = new RegExp(String.raw`^(\S+)\s+(\d+)\s+(\d+)(?:\s+(?!(?:${UNIT})$)(\S+).*)?$`, "i");
const BAND = String.raw`([pq])([a-h]?[\d.]*)`;
const BANDS = new RegExp(String.raw`^(.+?)\s*${BAND}(?:${TO}(?:(.*?)${BAND}|([\d.]+)))?$`, "i");

/** Returns the chromosome of this name, with or without "chr", or undefined. */
function chromosomeNamed(query) {
  const names = chromosomes.map(({ name }) => name);
  return chromosomes[placeAmong(names, query)] ?? chromosomes[placeAmong(names, query.replace(/^chr/i, ""))];
}

/** Returns whether a text is meant as a chromosome, even one that this data lacks. */
function meansChromosome(text) {
  return Boolean(chromosomeNamed(text)) || /^(chr\S+|\d+|[xy])$/i.test(text);
}

/** Returns the bins of a region, or the problem that it has none. */
function regionFound(label, chromosome, start, end) {
  if (!hasCoordinates) {
    return { problem: "The bins of this data have no positions." };
  }
  if (end < start) {
    return { problem: `The region ${label} ends before it starts.` };
  }
  const bins = chromosome && binsOverlapping(chromosome, start, end);
  return bins ? { label, bins } : { problem: `No bin of this data overlaps ${label}.` };
}

function findGene(query) {
  const names = genes.map(([name]) => name);
  const gene = genes[placeAmong(names, query)];
  return gene ? regionFound(gene[0], chromosomes[gene[1]], gene[2], gene[3]) : null;
}

function findBin(query) {
  const bin = placeAmong(binNames ?? [], query);
  return bin < 0 ? null : { label: "Bin", bins: [bin, bin + 1] };
}

function findChromosome(query) {
  const chromosome = chromosomeNamed(query);
  return chromosome?.name ? { bins: [chromosome.first, chromosome.stop] } : null;
}

function findBedLine(query) {
  const [, name = "", from, to, label] = query.match(BED_LINE) ?? [];
  if (!meansChromosome(name)) {
    return null;
  }
  // BED counts from 0, and a feature without length lies before the base at its start.
  const start = Number(from) + 1;
  const end = from === to ? start : Number(to);
  return regionFound(label && label !== "." ? label : `${name} ${from} ${to}`, chromosomeNamed(name), start, end);
}

function findRegion(query) {
  const [, name = "", from, fromUnit, to, toUnit] = query.match(REGION) ?? [];
  if (!meansChromosome(name)) {
    return null;
  }
  // In "120-130 Mb" the unit is that of both numbers.
  const inBases = (number, unit) => Math.round(number.replaceAll(",", "") * BASES_IN[(unit ?? "").toLowerCase()]);
  const start = inBases(from, fromUnit ?? toUnit);
  const end = to ? inBases(to, toUnit ?? fromUnit) : start;
  return regionFound(query, chromosomeNamed(name), start, end);
}

function findBands(query) {
  const [, name, arm, band, lastName, lastArm = arm, lastBand, bareLastBand] = query.match(BANDS) ?? [];
  const chromosome = name && chromosomeNamed(name);
  if (!chromosome) {
    return null;
  }
  if (!hasBands) {
    return { problem: "Bands are not known for this data. Name the genome build when you read the calls." };
  }
  if (lastName && chromosomeNamed(lastName) !== chromosome) {
    return { problem: "Both ends of a range of bands must lie on one chromosome." };
  }
  const named = (prefix) => chromosome.bands.filter((each) => each.name.toLowerCase().startsWith(prefix.toLowerCase()));
  const ends = [named(arm + band), named(lastArm + (lastBand ?? bareLastBand ?? band))];
  if (ends.some((bands) => bands.length === 0)) {
    return { problem: `Chromosome ${chromosome.name} has no such band.` };
  }
  const start = Math.min(...ends.flat().map((each) => each.start));
  const end = Math.max(...ends.flat().map((each) => each.end));
  return regionFound(query, chromosome, start, end);
}

/** Returns what the first finder that knows the query makes of it. The sign of an event, as in "+8q", is passed over. */
export function findPlace(query) {
  const place = query.replace(/^[+-]/, "");
  const finders = [findGene, findBin, findChromosome, findBedLine, findRegion, findBands];
  return finders.reduce((earlier, find) => earlier ?? find(place), null);
}
