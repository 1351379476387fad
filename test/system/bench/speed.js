// Runs before anything is installed, and on any Node. What it measures runs in run.js.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { projectRoot } from '../../../scripts/ensure-dependencies.js';
import { estimateMs, planRun } from './plan.js';
import { prepare } from './prepare.js';
import { printRun, writeRun } from './publish.js';
import { STACKS } from './stacks/index.js';

const USAGE = `Usage: npm run bench -- [options]

  --server NAME  mysql (default), mariadb, mysql-5.7, or "default" for this machine's own
  --own-node     Measures on this machine's Node, not on Node 24
  --only REGEXP  The workloads whose name matches; "memory" and "outbox" are two
  --stacks A,B   Some of ${Object.keys(STACKS).join(', ')}
  --rounds N     Rounds for each workload (default 60)
  --ms N         Length of a round (default 60)
  --write        Puts a full run's tables and chart into the README, docs/ and RESULTS.md
  --from FILE    Takes the figures from a run that was saved in .cache/bench, and measures nothing
  --help`;

const beside = (path) => fileURLToPath(new URL(path, import.meta.url));
const minutes = (ms) => `${(ms / 60_000).toFixed(1)} minutes`;
const isFull = ({ only, stacks }) =>
  !only && Object.keys(STACKS).every((each) => stacks.includes(each));

function refuse(reason) {
  console.error(`${reason}\n\n${USAGE}`);
  process.exit(2);
}

function readFlags() {
  const string = (fallback) => ({ type: 'string', default: fallback });
  const options = {
    server: string('mysql'),
    'own-node': { type: 'boolean' },
    only: string(''),
    stacks: string(Object.keys(STACKS).join()),
    rounds: string('60'),
    ms: string('60'),
    write: { type: 'boolean' },
    from: { type: 'string' },
    help: { type: 'boolean' },
  };
  try {
    return parseArgs({ options }).values;
  } catch (error) {
    return refuse(error.message);
  }
}

function optionsOf({ server, only, write, ...flags }) {
  const stacks = flags.stacks.split(',');
  const [rounds, durationMs] = [Number(flags.rounds), Number(flags.ms)];
  const unknown = stacks.find((stack) => !Object.hasOwn(STACKS, stack));
  if (unknown !== undefined) refuse(`There is no stack "${unknown}".`);
  if (!(rounds >= 1 && durationMs > 0)) refuse('--rounds and --ms take positive numbers.');
  if (write && !isFull({ only, stacks })) refuse('--write needs a full run.');
  return { server, only, stacks, rounds, durationMs };
}

/** Gives the file that holds the raw results. */
async function measureAndSave(options, node) {
  const estimate = minutes(estimateMs(planRun(options)));
  await prepare(options.stacks);
  const folder = join(projectRoot, '.cache/bench');
  mkdirSync(folder, { recursive: true });
  const file = join(folder, `${new Date().toISOString().slice(0, 19).replaceAll(':', '-')}.json`);
  console.error(`This takes about ${estimate} on two idle cores.`);
  const startedAt = performance.now();
  const args = [...process.execArgv, beside('run.js'), file, JSON.stringify(options)];
  const { status, error } = spawnSync(node, args, { stdio: 'inherit' });
  if (error) throw error;
  console.error(`It took ${minutes(performance.now() - startedAt)} (estimated: ${estimate}).`);
  if (existsSync(file)) console.error(`To show it again: --from ${relative(projectRoot, file)}`);
  if (status !== 0) process.exit(status ?? 1);
  return file;
}

const flags = readFlags();
if (flags.help) {
  console.log(USAGE);
} else {
  const node = flags['own-node'] ? process.execPath : beside('node_modules/node/bin/node');
  const file = flags.from ?? (await measureAndSave(optionsOf(flags), node));
  const run = JSON.parse(readFileSync(file, 'utf8'));
  printRun(run);
  if (flags.write) {
    // The outbox is measured last, so a run that broke off lacks it.
    if (!isFull(run.options) || !run.outbox)
      refuse(`--write needs a full run, and ${file} is none.`);
    await writeRun(run);
  }
}
