// Usage: npm run bench:faults -- [--server mysql|mariadb|default] [--stacks a,b] [--only REGEXP] [--write]
// Runs each stack through the fault cases. With --write, the full table goes into
// docs/benchmarks.md, and a short one into the README.
import { parseArgs } from 'node:util';
import { startChild } from '../child.js';
import { prepare } from '../prepare.js';
import { table } from '../report.js';
import { STACKS } from '../stacks/index.js';
import { writeSection } from '../write-section.js';
import { CASES } from './cases.js';

const COMPARED = [
  'steady',
  'steady-verified',
  'steady-typeorm',
  'steady-prisma',
  'cls-kysely',
  'typeorm',
  'cls-prisma',
  'mariadb',
];
const IN_README = ['steady', 'cls-kysely', 'typeorm'];

const { values: flags } = parseArgs({
  options: {
    server: { type: 'string', default: 'mysql' },
    stacks: { type: 'string' },
    only: { type: 'string', default: '' },
    write: { type: 'boolean' },
  },
});
const stacks = flags.stacks?.split(',') ?? COMPARED;
if (!stacks.every((stack) => COMPARED.includes(stack))) {
  throw new Error(`--stacks takes some of ${COMPARED.join()}.`);
}
if (flags.write && (flags.stacks || flags.only)) throw new Error('--write needs a full run.');
await prepare(stacks);
const { startServer } = await import('../../../../tools/server/index.js');
const [primary, standby] = [
  await startServer({ flavour: flags.server }),
  await startServer({ flavour: flags.server }),
];
const address = ({ url, port }) => ({ url, port });
const servers = JSON.stringify({ primary: address(primary), standby: address(standby) });

const verdicts = {};
for (const name of Object.keys(CASES).filter((each) => new RegExp(flags.only).test(each))) {
  verdicts[name] = {};
  for (const stack of stacks) {
    const child = startChild('faults/worker.js', [stack, name, servers]);
    const verdict = await child.next();
    child.stop();
    console.error(`${name}: ${STACKS[stack]}: ${verdict.text}`);
    verdicts[name][stack] = verdict;
    if (!verdict.isRight && stack.startsWith('steady')) process.exitCode = 1;
  }
}
await Promise.all([primary.stop(), standby.stop()]);

/** `wording` is `text` or `short`. */
function faultTable(columns, wording) {
  const cell = (verdict) => `${verdict.isRight ? '✓' : '✗'} ${verdict[wording]}`;
  const rows = Object.entries(verdicts).map(([name, byStack]) => [
    name,
    ...columns.map((stack) => cell(byStack[stack])),
  ]);
  return table(['Fault', ...columns.map((stack) => STACKS[stack])], rows);
}

console.log(faultTable(stacks, 'text'));
if (flags.write) {
  await writeSection('docs/benchmarks.md', 'faults', faultTable(stacks, 'text'));
  await writeSection('README.md', 'faults', faultTable(IN_README, 'short'));
}
