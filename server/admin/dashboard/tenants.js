// The table of tenants, one page at a time, and the details of the chosen one.

import {meter, sizingCurve, sparkline} from './charts.js';
import {byId, dot, html, muted, show, table, tenantName} from './dom.js';
import {bytes, compact, percent, plural, whole} from './format.js';
import {latest} from './model.js';

const PAGE_SIZE = 12;
const VERDICTS = {grow: 'needs more', fits: 'fits', shrink: 'could shrink'};

function gainFromDoubling({sizing}) {
  const at = (factor) => sizing.curve.find((point) => point.factor === factor)?.hit_ratio;
  return sizing.curve.length > 0 ? at(2) - at(1) : null;
}

function savings({saved_bytes: saved, cpu_seconds: cpu}) {
  return `compression saves ${bytes(saved)}, for ${cpu.toFixed(1)} s of CPU`;
}

function gainCell(tenant) {
  const gain = gainFromDoubling(tenant);
  return [gain === null ? '–' : `+${(100 * gain).toFixed(1)} points`];
}

function verdictCell({sizing: {verdict, advice}}) {
  if (!VERDICTS[verdict]) return [muted('–')];
  return [html('span', {class: `badge ${verdict}`, title: advice}, VERDICTS[verdict])];
}

function compressionCell({compression}) {
  if (compression.items === 0) return [muted('–')];
  return [html('span', {title: savings(compression)}, `${compression.ratio.toFixed(1)}×`)];
}

function plainColumn(title, key, format) {
  return {title, key, cell: (tenant) => [format(key(tenant))]};
}

function trendColumn(title, field, format) {
  const key = (tenant) => latest(tenant.history, field);
  return {title, key, cell: (tenant, {color}) => [format(key(tenant)),
    html('span', {class: 'trend', style: {color}}, sparkline(tenant.history, field))]};
}

const NAME = {title: 'Tenant', left: true, key: (tenant) => tenant.name,
  cell: (tenant, {color}) => [dot(color), tenantName(tenant.name)]};
// The tick on the bar is the reserve.
const MEMORY = {title: 'Memory', key: (tenant) => tenant.memory_bytes,
  cell: (tenant, {color, scale}) => [bytes(tenant.memory_bytes),
    meter(tenant.memory_bytes / scale, color, tenant.reserve_bytes / scale)]};
const COLUMNS = [
  NAME,
  MEMORY,
  plainColumn('Reserve', (tenant) => tenant.reserve_bytes || null, bytes),
  plainColumn('Limit', (tenant) => tenant.limit_bytes, bytes),
  {title: 'Packed', key: (tenant) => tenant.compression.ratio, cell: compressionCell},
  trendColumn('Requests/s', 'requests', compact),
  trendColumn('Hit ratio', 'hitRatio', percent),
  plainColumn('Evictions/s', (tenant) => latest(tenant.history, 'evictions'), compact),
  {title: 'With 2× memory', key: gainFromDoubling, cell: gainCell},
  {title: 'Sizing', left: true, cell: verdictCell,
    key: (tenant) => ['shrink', 'fits', 'grow'].indexOf(tenant.sizing.verdict)},
];

export class TenantTable {
  #model;
  #onChoose;
  #chosen = location.hash.slice(1);
  #order = {column: MEMORY, descending: true};
  #page = 0;
  // Rows last from one update to the next, so that they keep the focus and take clicks.
  #rows = new Map();

  constructor(model, onChoose) {
    this.#model = model;
    this.#onChoose = onChoose;
    byId('tenants').tHead.rows[0].append(...COLUMNS.map((column) => this.#heading(column)));
    byId('filter').addEventListener('input', () => this.#turnTo(0));
    byId('previous').addEventListener('click', () => this.#turnTo(this.#page - 1));
    byId('next').addEventListener('click', () => this.#turnTo(this.#page + 1));
    addEventListener('hashchange', () => this.#choose(location.hash.slice(1)));
  }

  // The chosen tenant's name; at first, and if that one leaves, the largest.
  chosen() {
    if (!this.#model.tenants.has(this.#chosen)) this.#chosen = this.#model.bySize()[0]?.name;
    return this.#chosen;
  }

  show() {
    const all = [...this.#model.tenants.values()];
    const wanted = byId('filter').value.trim().toLowerCase();
    const found = this.#sorted(all.filter((tenant) => tenant.name.toLowerCase().includes(wanted)));
    const pages = Math.max(Math.ceil(found.length / PAGE_SIZE), 1);
    this.#page = Math.min(this.#page, pages - 1);
    this.#showRows(found.slice(this.#page * PAGE_SIZE, (this.#page + 1) * PAGE_SIZE));

    const hungry = all.filter((tenant) => tenant.sizing.verdict === 'grow').length;
    const count = whole(all.length);
    show(byId('tenant-count'), (wanted ? `${whole(found.length)} of ${count}` : `${count} in all`) +
        (hungry > 0 ? ` · ${whole(hungry)} would gain from more memory` : ''));
    show(byId('page'), `Page ${this.#page + 1} of ${pages}`);
    byId('pager').hidden = pages === 1;
    byId('previous').disabled = this.#page === 0;
    byId('next').disabled = this.#page === pages - 1;
    COLUMNS.forEach((column, i) => {
      const direction = this.#order.descending ? 'descending' : 'ascending';
      byId('tenants').tHead.rows[0].cells[i].ariaSort =
          column === this.#order.column ? direction : null;
    });
  }

  #sorted(tenants) {
    const {column, descending} = this.#order;
    const compare = column === NAME ? (a, b) => a.localeCompare(b, 'en', {numeric: true}) :
                                      (a, b) => (a ?? -1) - (b ?? -1);
    return tenants.sort((a, b) => compare(column.key(a), column.key(b)) * (descending ? -1 : 1));
  }

  #choose(name) {
    this.#chosen = name;
    this.show();
    this.#onChoose();
  }

  #turnTo(page) {
    this.#page = page;
    this.show();
  }

  #heading(column) {
    const button = html('button', {}, column.title);
    button.addEventListener('click', () => {
      const again = column === this.#order.column;
      this.#order = {column, descending: again ? !this.#order.descending : column !== NAME};
      this.#turnTo(0);
    });
    return html('th', {class: column.left ? 'left' : ''}, button);
  }

  #newRow(name) {
    const row = html('tr', {}, ...COLUMNS.map((column) => html(
        'td', {class: column.left ? 'left' : ''}, column === NAME ? html('button') : '')));
    row.addEventListener('click', () => {
      history.replaceState(null, '', `#${name}`);
      this.#choose(name);
    });
    return row;
  }

  #showRows(tenants) {
    const scale = Math.max(...tenants.flatMap((each) => [each.memory_bytes, each.reserve_bytes]));
    this.#rows = new Map(
        tenants.map(({name}) => [name, this.#rows.get(name) ?? this.#newRow(name)]));
    const body = byId('tenants').tBodies[0];
    tenants.forEach((tenant, position) => {
      const row = this.#rows.get(tenant.name);
      const look = {color: this.#model.color(tenant.name), scale};
      COLUMNS.forEach((column, i) => show(
          row.cells[i].querySelector('button') ?? row.cells[i], ...column.cell(tenant, look)));
      row.ariaCurrent = String(tenant.name === this.chosen());
      if (body.rows[position] !== row) body.insertBefore(row, body.rows[position] ?? null);
    });
    while (body.rows.length > tenants.length) body.deleteRow(-1);
  }
}

function classTable(classes, color) {
  const most = Math.max(...classes.map((slab) => slab.pages));
  const waste = (slab) =>
      slab.items > 0 ? slab.wasted_bytes / (slab.item_bytes + slab.wasted_bytes) : null;
  return table([
    {title: 'Class', left: true,
      cell: (slab) => [`#${slab.id}`, muted(slab.learned ? ' learned' : '')]},
    {title: 'Chunk', cell: (slab) => [bytes(slab.chunk_bytes)]},
    {title: 'Pages', cell: (slab) => [whole(slab.pages), meter(slab.pages / most, color)]},
    {title: 'Items', cell: (slab) => [compact(slab.items)]},
    {title: 'Waste', cell: (slab) => [percent(waste(slab))]},
    {title: 'Evicted', cell: (slab) => [compact(slab.evictions)]},
  ], classes);
}

function warmingBadge({state, from, share, note}) {
  const text = {
    connecting: `connecting to ${from}`,
    copying: `warming from ${from}: ${percent(share)}`,
    following: `warm, and following ${from}`,
    failed: `warming from ${from} failed`,
  }[state];
  return text ? html('span', {class: `badge ${state}`, title: note ?? ''}, text) : '';
}

// `tenant` is the API's answer for one tenant, or null.
export function showDetail(model, tenant) {
  byId('detail').hidden = !tenant;
  if (!tenant) return;
  const color = model.color(tenant.name);
  const {curve, advice} = tenant.sizing;
  const classes = tenant.classes.filter((slab) => slab.pages > 0)
      .sort((a, b) => a.chunk_bytes - b.chunk_bytes);
  show(byId('detail-name'), dot(color), tenant.name);
  show(byId('warming'), tenant.warming ? warmingBadge(tenant.warming) : '');
  show(byId('detail-about'), [
    plural(tenant.items, 'item'),
    plural(tenant.connections, 'connection'),
    tenant.compression.items > 0 && savings(tenant.compression),
    `weight ${tenant.weight}`,
    ...tenant.listen,
    tenant.prefix && `prefix ${tenant.prefix}`,
    tenant.has_password && 'password',
  ].filter(Boolean).join(' · '));
  byId('curve').style.color = color;
  show(byId('curve'), curve.length > 1 ? sizingCurve(curve) : '');
  show(byId('advice'), advice);
  show(byId('classes'), classes.length > 0 ? classTable(classes, color) : muted('No pages yet.'));
}
