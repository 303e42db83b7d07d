// Small charts. Lines take the CSS `color` of their container.

import {html, svg} from './dom.js';
import {bytes, percent} from './format.js';

function lineWithArea(points, bottom) {
  if (points.length < 2) return [];
  const line = points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(' ');
  const area = `${points[0][0]},${bottom} ${line} ${points.at(-1)[0]},${bottom}`;
  return [svg('polygon', {class: 'area', points: area}),
          svg('polyline', {class: 'line', points: line})];
}

// One field of a history, from zero up and across the whole width.
export function sparkline(history, field) {
  const values = history.map((entry) => entry[field]);
  const top = field === 'hitRatio' ? 1 : 1.1 * Math.max(1, ...values);
  const points = values.flatMap((value, i) =>
      value === null ? [] : [[100 * i / (values.length - 1), 100 * (1 - value / top)]]);
  const frame = {viewBox: '0 0 100 100', preserveAspectRatio: 'none'};
  return svg('svg', {class: 'spark', 'aria-hidden': true, ...frame}, ...lineWithArea(points, 100));
}

// A bar filled to `share`, with a tick at `mark` if that is above zero.
export function meter(share, color, mark = 0) {
  const length = (part) => `${(100 * Math.min(part || 0, 1)).toFixed(1)}%`;
  return html('span', {class: 'meter'},
      html('i', {style: {width: length(share), background: color}}),
      mark > 0 ? html('u', {style: {left: length(mark)}}) : '');
}

// Each doubling of memory takes the same width.
export function sizingCurve(curve) {
  const [left, right, top, bottom] = [74, 560, 22, 186];
  const [first, last] = [curve[0].factor, curve.at(-1).factor];
  const x = (point) =>
      left + (right - left) * Math.log(point.factor / first) / Math.log(last / first);
  const y = (ratio) => bottom - (bottom - top) * ratio;
  const grid = [0, 0.25, 0.5, 0.75, 1].flatMap((ratio) => [
    svg('line', {class: 'grid', x1: 46, x2: right + 30, y1: y(ratio), y2: y(ratio)}),
    svg('text', {class: 'axis', x: 40, y: y(ratio) + 4}, `${100 * ratio}%`),
  ]);
  const marks = curve.flatMap((point) => {
    const [at, now] = [x(point), point.factor === 1];
    return [
      svg('circle', {class: now ? 'now' : '', cx: at, cy: y(point.hit_ratio), r: now ? 5.5 : 3.5}),
      svg('text', {class: 'value', x: at, y: y(point.hit_ratio) - 11}, percent(point.hit_ratio)),
      svg('text', {class: now ? 'value' : '', x: at, y: bottom + 19},
          now ? 'now' : `× ${point.factor}`),
      svg('text', {x: at, y: bottom + 35}, bytes(point.bytes)),
    ];
  });
  const label = curve.map((point) => `${percent(point.hit_ratio)} with ${bytes(point.bytes)}`);
  return svg('svg', {viewBox: '0 0 596 226', role: 'img', 'aria-label': label.join(', ')}, ...grid,
      ...lineWithArea(curve.map((point) => [x(point), y(point.hit_ratio)]), bottom), ...marks);
}
