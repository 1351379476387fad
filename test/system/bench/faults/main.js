// Usage: npm run bench:faults -- [--server mysql|mariadb|default] [--stacks a,b] [--only REGEXP] [--write]
// Runs each stack through the fault cases. With --write, the table goes into the README.
import { parseArgs } from 'node:util';
import { startChild } from '../child.js';
import { prepare } from '../prepare.js';
import { table, writeSection } from '../report.js';
import { STACKS } from '../stacks/index.js';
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

const rows = [];
for (const name of Object.keys(CASES).filter((each) => new RegExp(flags.only).test(each))) {
  const row = [name];
  for (const stack of stacks) {
    const child = startChild('faults/worker.js', [stack, name, servers]);
    const { isRight, text } = await child.next();
    child.stop();
    console.error(`${name}: ${STACKS[stack]}: ${text}`);
    row.push(`${isRight ? '✓' : '✗'} ${text}`);
    if (!isRight && stack.startsWith('steady')) process.exitCode = 1;
  }
  rows.push(row);
}

const comparison = table(['Fault', ...stacks.map((stack) => STACKS[stack])], rows);
console.log(comparison);
if (flags.write) writeSection('README.md', 'faults', comparison);
await Promise.all([primary.stop(), standby.stop()]);
