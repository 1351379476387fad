import { medianRatio } from './report.js';
import { headlinesOf } from './workloads.js';

const SERIES = [
  { stack: 'steady', label: 'this package', colour: '#0b6bcb' },
  { stack: 'cls-kysely', label: 'nestjs-cls + Kysely', colour: '#e0a040' },
  { stack: 'typeorm', label: 'TypeORM', colour: '#c47a89' },
  { stack: 'mariadb', label: 'bare mariadb connector', colour: '#9aa5ad' },
];
const [WIDTH, MARGIN, LEFT, LONGEST, TOP, BAR, GAP] = [760, 16, 210, 465, 112, 15, 16];

const text = (x, y, content, attributes = '') =>
  `<text x="${x}" y="${y}" ${attributes}>${content}</text>`;

const rectangle = (x, y, width, height, colour) =>
  `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${colour}"/>`;

const heading = () => [
  text(MARGIN, 28, 'Operations a second (longer is faster)', 'font-size="17" font-weight="bold"'),
  text(
    MARGIN,
    50,
    'The dashed line is bare mysql2: SQL text on open connections, with no query builder and no error handling.',
  ),
  ...SERIES.flatMap(({ label, colour }, index) => {
    const x = MARGIN + index * 175;
    return [rectangle(x, 65, 12, 12, colour), text(x + 18, 76, label)];
  }),
];

/** One workload's title and bars. `scale` is the length of 100%. */
function group({ title, shares }, top, scale) {
  const bars = SERIES.flatMap(({ colour }, index) => {
    const [y, length] = [top + index * BAR, Math.round(shares[index] * scale)];
    const percent = `${Math.round(shares[index] * 100)}%`;
    // Inside the bar, where the line cannot cross it.
    const style = `font-size="11" ${index === 0 ? 'fill="#fff" font-weight="bold"' : ''}`;
    return [rectangle(LEFT, y, length, BAR - 2, colour), text(LEFT + 5, y + 10.5, percent, style)];
  });
  return [text(LEFT - 10, top + 2 * BAR + 3, title, 'text-anchor="end"'), ...bars];
}

/** The headline workloads as SVG: each stack's throughput as a share of bare mysql2's. */
export function drawChart(results, machine) {
  const groups = headlinesOf(results).map(([title, byStack]) => ({
    title,
    shares: SERIES.map(({ stack }) => medianRatio(byStack[stack], byStack.floor)),
  }));
  const scale = Math.round(LONGEST / Math.max(1, ...groups.flatMap(({ shares }) => shares)));
  const topOf = (index) => TOP + index * (SERIES.length * BAR + GAP);
  const [lineX, bottom] = [LEFT + scale, topOf(groups.length)];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 22}" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="#222">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...heading(),
    ...groups.flatMap((each, index) => group(each, topOf(index), scale)),
    `<line x1="${lineX}" x2="${lineX}" y1="${TOP - 6}" y2="${bottom - 12}" stroke="#444" stroke-dasharray="4"/>`,
    text(lineX, TOP - 11, 'bare mysql2 = 100%', 'text-anchor="middle"'),
    text(MARGIN, bottom + 10, machine, 'font-size="11" fill="#666"'),
    '</svg>\n',
  ].join('\n');
}
