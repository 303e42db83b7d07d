// The chosen tenant's busiest and largest keys. They are read only at a click, since that is when
// the server samples them, and only with the token.

import {meter} from './charts.js';
import {byId, html, muted, show, table} from './dom.js';
import {bytes, compact, percent} from './format.js';

const ROWS = 10;

const nameColumn = (title, field) => ({title, left: true, cell: (row) =>
  [row[field] ? html('span', {class: 'name key', title: row[field]}, row[field]) : muted('none')]});
const column = (title, field, format) => ({title, cell: (row) => [format(row[field])]});
const shareColumn = (title, field, format, total, color) =>
  ({title, cell: (row) => [format(row[field]), meter(row[field] / total[field], color)]});

function listings(hot, big, color) {
  const traffic = [shareColumn('Requests/s', 'requests', compact, hot.total, color),
    column('Hit ratio', 'hit_ratio', percent)];
  const quiet = hot.total.samples > 0 ? 'No key stands out.' : 'No requests.';
  return [
    ['Busiest keys', [nameColumn('Key', 'key'), ...traffic], hot.keys, quiet],
    ['Largest keys', [nameColumn('Key', 'key'), column('Value', 'value_bytes', bytes),
      column('In memory', 'memory_bytes', bytes)], big.keys, 'No items.'],
    ['Hits by prefix', [nameColumn('Prefix', 'prefix'), ...traffic], hot.prefixes, quiet],
    ['Memory by prefix', [nameColumn('Prefix', 'prefix'),
      shareColumn('Memory', 'memory_bytes', bytes, big.total, color),
      column('Items', 'items', compact)], big.prefixes, 'No items.'],
  ].map(([title, columns, rows, empty]) => html('div', {}, html('h3', {}, title),
      html('div', {class: 'scroll shorter', tabindex: 0},
          rows.length > 0 ? table(columns, rows) : muted(empty))));
}

export class KeyLists {
  #name;
  #color;

  // `read` is of the API, and `mayRead` asks for the token if there is none.
  constructor(read, mayRead, onLocked) {
    byId('look').addEventListener('click', async () => {
      if (!mayRead()) return;
      byId('look').disabled = true;
      await this.#look(read).catch((error) => {
        show(byId('keys-about'), error.status ? `The server says: ${error.message}.` :
                                                'The server does not answer.');
        if (error.status === 401) onLocked(error);
      });
      byId('look').disabled = false;
    });
  }

  choose(name, color) {
    this.#color = color;
    if (name === this.#name) return;
    this.#name = name;
    show(byId('keys'));
    show(byId('keys-about'));
  }

  async #look(read) {
    const name = this.#name;
    const list = (kind) => read(`tenants/${encodeURIComponent(name)}/keys/${kind}?count=${ROWS}`);
    show(byId('keys-about'), 'Sampling…');
    const big = await list('big');
    const hot = await list('hot');
    if (name !== this.#name) return;
    show(byId('keys'), ...listings(hot, big, this.#color));
    show(byId('keys-about'), `At ${new Date().toLocaleTimeString()}, from ` +
        `${percent(hot.sampled)} of the requests and ${percent(big.sampled)} of the items`);
  }
}
