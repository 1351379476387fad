import { medianRatio } from './report.js';
import { STACKS } from './stacks/index.js';

const COLOURS = {
  steady: '#0b6bcb',
  'cls-kysely': '#e08a00',
  typeorm: '#b5485d',
  mariadb: '#5c8a5c',
};
const [WIDTH, LEFT, SCALE, BAR, GAP, TOP] = [760, 190, 440, 12, 14, 62];

const text = (x, y, content, attributes = '') =>
  `<text x="${x}" y="${y}" ${attributes}>${content}</text>`;

/** Bars of each stack's throughput as a share of the floor's, as SVG. */
export function drawChart(results) {
  const parts = [
    text(
      12,
      20,
      "Throughput as a share of the floor's (longer is better)",
      'font-size="14" font-weight="bold"',
    ),
  ];
  Object.entries(COLOURS).forEach(([stack, colour], index) => {
    const x = 12 + index * 140;
    parts.push(
      `<rect x="${x}" y="33" width="10" height="10" fill="${colour}"/>`,
      text(x + 15, 42, STACKS[stack]),
    );
  });
  let y = TOP;
  for (const [name, { floor, ...byStack }] of Object.entries(results)) {
    if (!floor) continue;
    parts.push(text(LEFT - 8, y + 10, name, 'text-anchor="end"'));
    for (const stack of Object.keys(COLOURS)) {
      const share = medianRatio(byStack[stack], floor);
      const length = Math.round(share * SCALE);
      parts.push(
        `<rect x="${LEFT}" y="${y}" width="${length}" height="${BAR - 2}" fill="${COLOURS[stack]}"/>`,
        text(LEFT + length + 4, y + 9, share.toFixed(2), 'font-size="10"'),
      );
      y += BAR;
    }
    y += GAP;
  }
  const floorX = LEFT + SCALE;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 14}" font-family="sans-serif" font-size="12" fill="#222">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    `<line x1="${floorX}" x2="${floorX}" y1="${TOP - 6}" y2="${y - 8}" stroke="#999" stroke-dasharray="3"/>`,
    text(floorX, y + 6, 'floor', 'text-anchor="middle"'),
    ...parts,
    '</svg>\n',
  ].join('\n');
}
