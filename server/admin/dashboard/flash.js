// The tenants' values on flash. Hidden while the flash is off.

import {meter} from './charts.js';
import {byId, dot, show, table, tenantName} from './dom.js';
import {bytes, compact} from './format.js';

const MOST_ROWS = 100;

function milliseconds(seconds) {
  return seconds === null ? '–' : `${(1000 * seconds).toFixed(2)} ms`;
}

export function showFlash(model) {
  const tenants = [...model.tenants.values()].filter((tenant) => tenant.flash)
      .sort((a, b) => b.flash.bytes - a.flash.bytes).slice(0, MOST_ROWS);
  byId('flash-card').hidden = tenants.length === 0;
  if (tenants.length === 0) return;
  const scale = Math.max(1, ...tenants.map(({flash}) => flash.limit_bytes));
  show(byId('flash'), table([
    {title: 'Tenant', left: true, cell: ({name}) => [dot(model.color(name)), tenantName(name)]},
    {title: 'On flash', cell: ({name, flash}) => [bytes(flash.bytes),
      meter(flash.bytes / scale, model.color(name), flash.reserve_bytes / scale)]},
    {title: 'Limit', cell: ({flash}) => [bytes(flash.limit_bytes)]},
    {title: 'Items', cell: ({flash}) => [compact(flash.items)]},
    {title: 'Hits', cell: ({flash}) => [compact(flash.hits)]},
    {title: 'Mean read', cell: ({flash}) => [milliseconds(flash.mean_read_seconds)]},
    {title: 'p99 read', cell: ({flash}) => [milliseconds(flash.p99_read_seconds)]},
    {title: 'Written', cell: ({flash}) => [bytes(flash.written_bytes)]},
    {title: 'Amplification', cell: ({flash}) => [`${flash.write_amplification.toFixed(2)}×`]},
  ], tenants));
}
