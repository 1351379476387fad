import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { loadFaultProxy, prepare } from './prepare.js';
import { PEERS, STACKS } from './stacks/index.js';
import { WORKLOADS } from './workloads.js';

const USAGE = `npm run bench -- [--server mysql] [--only REGEXP] [--stacks ${Object.keys(STACKS).join()}] [--rounds 60] [--ms 60] [--write]
  --server mysql, mariadb or default
  --only   the workloads whose name matches; "memory" and "outbox" are two
  --write  put a full run's figures and chart into docs/ and RESULTS.md`;

const string = (fallback) => ({ type: 'string', default: fallback });
const { values: flags } = parseArgs({
  options: {
    server: string('mysql'),
    only: string(''),
    stacks: string(Object.keys(STACKS).join()),
    rounds: string('60'),
    ms: string('60'),
    write: { type: 'boolean' },
    help: { type: 'boolean' },
  },
});
const stacks = flags.stacks.split(',');
const plan = { rounds: Number(flags.rounds), durationMs: Number(flags.ms) };
const isFull = !flags.only && stacks.length === Object.keys(STACKS).length;
const isValid =
  stacks.every((stack) => stack in STACKS) &&
  plan.rounds >= 1 &&
  plan.durationMs > 0 &&
  (isFull || !flags.write);
if (flags.help || !isValid) {
  console.log(USAGE);
  process.exit(flags.help ? 0 : 2);
}

await prepare(stacks);
const { startServer } = await import('../../../tools/server/index.js');
const { drawChart } = await import('./chart.js');
const { bankUrl, createBank } = await import('./database.js');
const { measure, NODE_24, startWorker } = await import('./measure.js');
const { crowdTable, ratioTable, setUpTable, summarize, table, workloadTable, writeSection } =
  await import('./report.js');

const server = await startServer({
  flavour: flags.server,
  args: [
    '--innodb-buffer-pool-size=512M',
    '--loose-innodb-log-file-size=256M',
    '--loose-innodb-redo-log-capacity=512M',
    // MySQL's own default, which makes each commit wait for the disk.
    '--sync-binlog=1',
  ],
});
const root = await createBank(server);
const proxy = await (await loadFaultProxy()).start(server);
proxy.logging = false;
// Older servers make no certificate of their own.
const hasTls = ['mysql', 'mariadb'].includes(flags.server);
const isChosen = (name) => new RegExp(flags.only).test(name);
const results = {};
const sections = [];
let outbox;
const show = (title, body) =>
  console.log(sections[sections.push(`### ${title}\n\n${body}`) - 1], '\n');

const workloads = WORKLOADS.filter(({ name, tls }) => isChosen(name) && (hasTls || !tls))
  .map((each) => ({ ...each, stacks: each.stacks.filter((stack) => stacks.includes(stack)) }))
  .filter((each) => each.stacks.length > 0);
const measured = await measure(workloads, { server, root, proxy, ...plan });
for (const [name, byStack] of Object.entries(measured)) {
  results[name] = Object.fromEntries(
    Object.entries(byStack).map(([stack, rounds]) => [stack, summarize(rounds)]),
  );
  show(name[0].toUpperCase() + name.slice(1), workloadTable(results[name]));
}
if (isChosen('memory')) {
  const worker = await startWorker('steady', bankUrl(server));
  const rows = Object.entries(await worker.ask('memory')).map(([name, sizes]) => [
    name,
    ...sizes.map((size) => size.toFixed(1)),
  ]);
  worker.stop();
  show('Memory', table(['live MiB, this package', '100,000', '1,000,000'], rows));

  const waiters = [];
  for (const stack of ['steady', ...PEERS].filter((each) => stacks.includes(each))) {
    const each = await startWorker(stack, bankUrl(server));
    waiters.push([STACKS[stack], ...(await each.ask('waiters')).map((size) => size.toFixed(1))]);
    each.stop();
  }
  show('Waiters', table(['live KiB for each waiter', 'point read', 'transfer'], waiters));
}

if (isChosen('outbox')) {
  const { measureOutbox } = await import('./outbox.js');
  outbox = table(['outbox', 'figure'], await measureOutbox(server));
  console.log(outbox, '\n');
}

const [[{ version }]] = await root.query('select version() as version');
const otherNode = execFileSync(NODE_24, ['-p', 'process.versions.node']).toString().trim();
const setting = `${cpus().length} cores (${cpus()[0].model}), Node ${process.versions.node} (and ${otherNode}), server ${version}; ${plan.rounds} rounds of ${plan.durationMs} ms, or fewer and longer ones for slow operations.`;
console.log(
  `${ratioTable(results)}\n\n${setUpTable(results)}\n\n${crowdTable(results)}\n\n${setting}`,
);
if (flags.write) {
  writeSection('docs/benchmarks.md', 'ratios', `${ratioTable(results)}\n\n${setting}`);
  writeSection('docs/benchmarks.md', 'set-ups', setUpTable(results));
  writeSection('docs/benchmarks.md', 'crowd', crowdTable(results));
  writeSection('docs/benchmarks.md', 'outbox', outbox);
  writeSection('test/system/bench/RESULTS.md', 'figures', sections.join('\n\n'));
  writeFileSync(new URL('../../../docs/benchmarks.svg', import.meta.url), drawChart(results));
}
await root.end();
await proxy.close();
await server.stop();
