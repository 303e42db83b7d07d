// Turns successive readings of the API into rates, their recent history, and tenants' colours.

const HISTORY = 60;
export const OTHERS_COLOR = 'var(--others)';
const COLORS =
    ['#3d74e0', '#17a08a', '#e59324', '#9463d9', '#dd5a82', '#3aa9d6', '#7ea62f', '#b8713f'];
const COUNTS = ['requests', 'hits', 'misses', 'evictions'];

function remember(history, rates) {
  const reads = rates.hits + rates.misses;
  const latest = {...rates, hitRatio: reads > 0 ? rates.hits / reads : null};
  return [...history.slice(1 - HISTORY), latest];
}

// One field of a history's latest entry, or null before there is one.
export const latest = (history, field) => history.at(-1)?.[field] ?? null;

export class Model {
  server = null;
  // By name: the API's tenants, each with a `history`.
  tenants = new Map();
  history = [];
  #colors = new Map();

  update({server, tenants}) {
    const seconds = server.uptime_seconds - (this.server?.uptime_seconds ?? Infinity);
    // The first reading, or a restart, leaves nothing to compare with.
    const before = seconds > 0 ? this.tenants : new Map();
    const total = Object.fromEntries(COUNTS.map((count) => [count, 0]));
    for (const tenant of tenants) {
      const then = before.get(tenant.name);
      tenant.history = [];
      if (!then) continue;
      const rates = {};
      for (const count of COUNTS) {
        rates[count] = Math.max(tenant[count] - then[count], 0) / seconds;
        total[count] += rates[count];
      }
      tenant.history = remember(then.history, rates);
    }
    total.connections = server.connections;
    this.history = seconds > 0 ? remember(this.history, total) : [];
    this.server = server;
    this.tenants = new Map(tenants.map((tenant) => [tenant.name, tenant]));
    this.#assignColors();
  }

  bySize() {
    return [...this.tenants.values()].sort((a, b) => b.memory_bytes - a.memory_bytes);
  }

  color(name) {
    return this.#colors.get(name) ?? OTHERS_COLOR;
  }

  // The largest tenants have colours, and keep them while they stay among the largest.
  #assignColors() {
    const largest = this.bySize().slice(0, COLORS.length).map((tenant) => tenant.name);
    const kept = new Map([...this.#colors].filter(([name]) => largest.includes(name)));
    const free = COLORS.filter((color) => ![...kept.values()].includes(color));
    this.#colors = new Map(largest.map((name) => [name, kept.get(name) ?? free.shift()]));
  }
}
