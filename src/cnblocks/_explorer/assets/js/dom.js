// Elements of the page. Text goes in as text nodes only, so that no name from a user's file can become markup.

/** Returns the element with this id. */
export function byId(id) {
  return document.getElementById(id);
}

/** Returns a new element with these properties. Its children are elements or texts. */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Returns the children of a description list, from pairs of a term and its description. */
export function descriptions(pairs) {
  return pairs.flatMap(([term, description]) => [element("dt", {}, term), element("dd", {}, description)]);
}

/** Shows a sentence above the figure. */
export function say(sentence) {
  Object.assign(byId("message"), { textContent: sentence, title: sentence });
}
