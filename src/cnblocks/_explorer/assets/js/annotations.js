// Finding cells by their value in a bar: the form above the panel, and the list of the selected cells.

import { content } from "./content.js";
import { button, byId, element, faint, list } from "./dom.js";
import { selectedRows, selectMarked } from "./selection.js";
import { onUpdate } from "./state.js";
import { jump, rowsAround } from "./view.js";
import { withCommas } from "./words.js";

const MOST_LINKED = 200; // selected cells; the CSV has them all

/** Returns a mark for each row: 1 if it has this code in the bar. */
export function rowsWithCode(bar, wanted) {
  return Uint8Array.from(bar.codes, (code) => code === wanted);
}

/** Returns a mark for each row: 1 if it has a number in the bar that passes the test. */
export function rowsWithNumber(bar, test) {
  return Uint8Array.from(bar.codes, (code) => code > 0 && test(bar.numbers[code - 1]));
}

/** Returns the bar that the form names. */
function barInForm() {
  return content.bars[byId("annotation").value];
}

/** Returns a mark for each row that meets the form's condition. An empty limit sets none. */
function rowsOfForm() {
  const bar = barInForm();
  if (!bar.numbers) {
    return rowsWithCode(bar, Number(byId("category").value));
  }
  const [least, most] = ["least", "most"].map((id) => byId(id).valueAsNumber);
  return rowsWithNumber(bar, (number) => !(number < least) && !(number > most));
}

/** Returns an option for each value of a bar that has rows, with their number. Missing values come last. */
function optionsOf(bar) {
  const sizes = new Uint32Array(bar.values.length);
  for (const code of bar.codes) {
    sizes[code]++;
  }
  const codes = [...[...sizes.keys()].slice(1), 0].filter((code) => sizes[code] > 0);
  const textOf = (code) => `${code > 0 ? bar.values[code].text : "no value"} (${withCommas(sizes[code])})`;
  return codes.map((code) => element("option", { value: code }, textOf(code)));
}

/** Offers the values of the form's bar, or limits if it holds numbers. */
function offerValues() {
  const bar = barInForm();
  byId("category").hidden = Boolean(bar.numbers);
  byId("limits").hidden = !bar.numbers;
  if (bar.numbers) {
    Object.assign(byId("least"), { value: "", placeholder: bar.values[1].text });
    Object.assign(byId("most"), { value: "", placeholder: bar.values.at(-1).text });
  } else {
    byId("category").replaceChildren(...optionsOf(bar));
  }
}

/** Lists the selected cells as links to their rows. */
function listSelected() {
  const rows = selectedRows();
  const links = rows.slice(0, MOST_LINKED).map((index) => {
    const chosen = { kind: "cell", index };
    return [button(content.cells[index], () => jump({ chosen, rows: rowsAround(chosen) }), "link")];
  });
  const rest = rows.length > MOST_LINKED ? [[faint(`The CSV has all ${withCommas(rows.length)}.`)]] : [];
  byId("selected").replaceChildren(list([...links, ...rest]));
  byId("select-add").disabled = rows.length === 0;
  byId("select-narrow").disabled = rows.length === 0;
}

/** Fills in the form, and keeps its list in step with the selection. */
export function followWithAnnotations() {
  byId("finder").hidden = content.bars.length === 0;
  if (content.bars.length === 0) {
    return;
  }
  byId("annotation").append(...content.bars.map(({ title }, value) => element("option", { value }, title)));
  byId("annotation").value = content.bars.length - 1;
  byId("annotation").addEventListener("change", offerValues);
  offerValues();
  for (const way of ["replace", "add", "narrow"]) {
    byId(`select-${way}`).addEventListener("click", () => selectMarked(rowsOfForm(), way));
  }
  onUpdate((changes) => {
    if ("selected" in changes) {
      listSelected();
    }
  });
}
