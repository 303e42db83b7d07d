// Reads the API again and again, and shows what it says. The dashboard changes nothing.

import {byId, show} from './dom.js';
import {showFlash} from './flash.js';
import {KeyLists} from './keys.js';
import {Model} from './model.js';
import {showFigures, showMoves, showPhase, showPool, showSnapshot} from './overview.js';
import {TenantTable, showDetail} from './tenants.js';

const TOKEN = 'slabcached-token';
const TIMEOUT_MS = 15000;

const model = new Model();
const tenantTable = new TenantTable(model, () => refreshDetail().catch(showFailure));
const keyLists = new KeyLists(read, hasOrAsksForToken, showFailure);

async function read(path) {
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(`api/v1/${path}`, {
    headers: token ? {Authorization: `Bearer ${token}`} : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), {status: response.status});
  return body;
}

async function refreshDetail() {
  const name = tenantTable.chosen();
  const tenant = name && await read(`tenants/${encodeURIComponent(name)}`).catch((error) => {
    if (error.status !== 404) throw error;  // It has just been removed.
  });
  if (name !== tenantTable.chosen()) return;
  showDetail(model, tenant);
  if (tenant) keyLists.choose(name, model.color(name));
}

async function refresh() {
  const [tenants, {moves}, snapshot] =
      await Promise.all(['tenants', 'moves', 'snapshot'].map(read));
  model.update(tenants);
  showFigures(model);
  showPool(model);
  tenantTable.show();
  showFlash(model);
  showMoves(model, moves);
  showSnapshot(snapshot);
  await refreshDetail();
  showNotice('');
  byId('main').hidden = !byId('login').hidden;
}

function showNotice(text) {
  show(byId('notice'), text);
  byId('notice').hidden = !text;
  byId('main').classList.toggle('stale', Boolean(text));
}

function showFailure(error) {
  showPhase(error.status ? 'locked' : 'unreachable');
  if (error.status !== 401) {
    showNotice(error.status ? `The server says: ${error.message}.` :
                              'The server does not answer. Trying again.');
    return;
  }
  showNotice(sessionStorage.getItem(TOKEN) ? 'That token is wrong.' : '');
  sessionStorage.removeItem(TOKEN);
  hasOrAsksForToken();
}

function hasOrAsksForToken() {
  if (sessionStorage.getItem(TOKEN)) return true;
  byId('main').hidden = true;
  byId('login').hidden = false;
  byId('token').focus();
  return false;
}

// A reading costs the server in proportion to its tenants, so with many it is taken less often.
async function poll() {
  if (!document.hidden && byId('login').hidden) await refresh().catch(showFailure);
  setTimeout(poll, Math.max(1000, 3 * model.tenants.size));
}

byId('login').addEventListener('submit', (event) => {
  event.preventDefault();
  sessionStorage.setItem(TOKEN, byId('token').value.trim());
  byId('login').reset();
  byId('login').hidden = true;
});
byId('no-token').addEventListener('click', () => byId('login').hidden = true);
poll();
