// Numbers for people. Null, which is "not known" or "none", reads as a dash.

function scaled(value, step, units) {
  if (value === null) return '–';
  let unit = 0;
  for (; value >= step - 0.5 && unit < units.length - 1; ++unit) value /= step;
  return value.toFixed(unit > 0 && value < 99.95 ? 1 : 0) + units[unit];
}

export const bytes = (value) => scaled(value, 1024, [' B', ' KiB', ' MiB', ' GiB', ' TiB']);
export const compact = (value) => scaled(value, 1000, ['', 'k', 'M', 'G', 'T']);
export const percent = (ratio) => ratio === null ? '–' : `${(100 * ratio).toFixed(1)}%`;
export const whole = (value) => value.toLocaleString('en-US');
export const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? '' : 's'}`;

export function duration(seconds) {
  if (seconds < 1) return `${Math.round(1000 * seconds)} ms`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}
