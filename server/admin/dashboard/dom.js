// Builds elements. Strings always become text nodes: nothing here parses markup.

export const byId = (id) => document.getElementById(id);

function fill(element, {style = {}, ...attributes}, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  Object.assign(element.style, style);
  element.append(...children);
  return element;
}

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

// Leaves what has not changed alone, so that selected text and scrolling survive an update.
export function show(element, ...children) {
  const next = element.cloneNode(false);
  next.append(...children);
  if (!next.isEqualNode(element)) element.replaceChildren(...next.childNodes);
}

export const muted = (text) => html('span', {class: 'muted'}, text);
export const dot = (color) => html('span', {class: 'dot', style: {background: color}});
export const tenantName = (name) => html('span', {class: 'name', title: name}, name);

// A column is {title, left, cell(row)}, and a cell is a list of children.
export function table(columns, rows) {
  const line = (tag, content) => html('tr', {}, ...columns.map(
      (column) => html(tag, {class: column.left ? 'left' : ''}, ...content(column))));
  return html('table', {},
      html('thead', {}, line('th', (column) => [column.title])),
      html('tbody', {}, ...rows.map((row) => line('td', (column) => column.cell(row)))));
}
