// The whole server: its rates, its pool, its page moves and its snapshot.

import {meter, sparkline} from './charts.js';
import {byId, dot, html, muted, show, table, tenantName} from './dom.js';
import {bytes, compact, duration, percent, plural, whole} from './format.js';
import {OTHERS_COLOR, latest} from './model.js';

const MOST_MOVES = 40;
const REASONS = {
  hits: 'wins more hits',
  unread: 'held older items',
  reserve: 'owed as reserve',
  demand: 'needed for a write',
  limit: 'over a limit',
};

export function showPhase(phase) {
  byId('phase').className = `badge ${phase}`;
  show(byId('phase'), phase);
}

export function showFigures({server, history}) {
  showPhase(server.phase);
  show(byId('about'),
      `${location.host} · version ${server.version} · up ${duration(server.uptime_seconds)}`);
  for (const [id, field, format] of [
    ['requests', 'requests', compact], ['hit-ratio', 'hitRatio', percent],
    ['evictions', 'evictions', compact], ['connections', 'connections', compact],
  ]) {
    show(byId(id), format(latest(history, field)));
    show(byId(`${id}-chart`), sparkline(history, field));
  }
}

export function showPool(model) {
  const {memory_bytes: memory, used_bytes: used, page_bytes: page} = model.server;
  const holders = model.bySize().filter((tenant) => tenant.memory_bytes > 0).map(
      ({name, memory_bytes: size}) => ({name, size, color: model.color(name)}));
  const parts = holders.filter((part) => part.color !== OTHERS_COLOR);
  const others = holders.slice(parts.length);
  if (others.length > 0) {
    const size = others.reduce((sum, part) => sum + part.size, 0);
    parts.push({name: plural(others.length, 'other'), size, color: OTHERS_COLOR});
  }
  if (used < memory) parts.push({name: '(free)', size: memory - used, color: 'var(--track)'});

  show(byId('pool-use'), `${bytes(used)} of ${bytes(memory)} in use, in pages of ${bytes(page)}`);
  show(byId('pool'), ...parts.map((part) =>
      html('div', {title: part.name, style: {flex: `${part.size}`, background: part.color}})));
  show(byId('pool-legend'), ...parts.map((part) => html('li', {}, dot(part.color), part.name,
      muted(` ${bytes(part.size)} · ${percent(part.size / memory)}`))));
}

export function showMoves(model, moves) {
  const holder = (name, id) => name === null ? [muted('(free)')] :
      [dot(model.color(name)), tenantName(name), muted(id === null ? '' : ` #${id}`)];
  const time = (move) => new Date(1000 * move.time).toLocaleTimeString([], {hourCycle: 'h23'});
  show(byId('moves'), moves.length === 0 ? muted('No page has moved yet.') : table([
    {title: 'Time', left: true, cell: (move) => [muted(time(move))]},
    {title: 'Pages', cell: (move) => [whole(move.pages)]},
    {title: 'From', left: true, cell: (move) => holder(move.from_tenant, move.from_class)},
    {title: 'To', left: true, cell: (move) => holder(move.to_tenant, move.to_class)},
    {title: 'Why', left: true, cell: (move) => [REASONS[move.reason] ?? move.reason]},
  ], moves.slice(0, MOST_MOVES)));
}

function describeActivity({activity, progress}) {
  if (!progress) return [activity];
  return [`${activity}: ${compact(progress.done)} of ${compact(progress.total)} items`,
          meter(progress.done / progress.total, 'var(--accent)')];
}

function describeRestore(restore) {
  if (!restore) return 'not finished';
  if (restore.cold_start_cause) return `nothing: ${restore.cold_start_cause}`;
  return `${plural(restore.restored, 'item')} in ${duration(restore.seconds)}` +
      (restore.after_crash ? ', after a crash' : '') +
      (restore.damaged > 0 ? `; ${whole(restore.damaged)} damaged` : '');
}

function snapshotFacts(state) {
  if (!state.enabled) return [['State', 'off: the cache is empty after a restart']];
  const saved = state.latest;
  const errors = [state.last_save_error, state.last_journal_error].filter(Boolean);
  return [
    ['State', ...describeActivity(state)],
    ['Latest', !saved ? 'none yet' : `${plural(saved.items, 'item')}, ` +
        `${bytes(saved.bytes)}, ${duration(saved.age_seconds)} old`],
    ['Crash keeps', `${Math.floor(100 * state.crash_would_keep.share)}% of the items`],
    ['Journal', bytes(saved?.journal_bytes ?? null)],
    ['Saves', `${whole(state.saves)} done, ${whole(state.save_failures)} failed`],
    ['Restored', describeRestore(state.restore)],
    ['Store', state.store, muted(` ${state.path}`)],
    ...errors.map((error) => ['Last error', html('span', {class: 'bad'}, error)]),
  ];
}

export function showSnapshot(state) {
  show(byId('snapshot'), ...snapshotFacts(state).flatMap(
      ([term, ...facts]) => [html('dt', {}, term), html('dd', {}, ...facts)]));
}
