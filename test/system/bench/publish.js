import { writeFileSync } from 'node:fs';
import { drawChart } from './chart.js';
import {
  crowdTable,
  headlineTable,
  ratioTable,
  setUpTable,
  sizeTable,
  summarize,
  table,
  workloadTable,
} from './report.js';
import { writeSection } from './write-section.js';

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));

const resultsOf = (run) => mapValues(run.workloads, (byStack) => mapValues(byStack, summarize));

const machineOf = ({ machine: { node, server, cores, cpu } }) =>
  `Node ${node}, ${server}, ${cores} cores (${cpu})`;

/** The text of each section that a saved run has figures for. */
function sectionsOf(run) {
  const { options, memory, waiters, outbox } = run;
  const results = resultsOf(run);
  const details = Object.entries(results).map(
    ([name, byStack]) =>
      `### ${name[0].toUpperCase()}${name.slice(1)}\n\n${workloadTable(byStack)}`,
  );
  if (memory) {
    details.push(
      `### Memory\n\n${sizeTable(['live MiB, this package', 'fewer', 'more'], memory)}`,
      `### Waiters\n\n${sizeTable(['live KiB for each waiter', 'point read', 'transfer'], waiters)}`,
    );
  }
  const setting = `${machineOf(run)}; ${options.rounds} rounds of ${options.durationMs} ms, or fewer and longer ones for slow operations.`;
  return {
    figures: [setting, ...details].join('\n\n'),
    ratios: `${ratioTable(results)}\n\n${setting}`,
    'set-ups': setUpTable(results),
    crowd: crowdTable(results),
    ...(outbox && { outbox: table(['outbox', 'figure'], outbox) }),
  };
}

export function printRun(run) {
  console.log(Object.values(sectionsOf(run)).join('\n\n'));
}

/** Puts a full run's tables and chart into the docs. */
export async function writeRun(run) {
  const results = resultsOf(run);
  const { figures, ...summaries } = sectionsOf(run);
  const chart = new URL('../../../docs/benchmarks.svg', import.meta.url);
  writeFileSync(chart, drawChart(results, machineOf(run)));
  await writeSection('test/system/bench/RESULTS.md', 'figures', figures);
  for (const [name, text] of Object.entries(summaries)) {
    await writeSection('docs/benchmarks.md', name, text);
  }
  await writeSection('README.md', 'speed', `${headlineTable(results)}\n\n${machineOf(run)}.`);
}
