import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { takeServerFlag } from '../../../tools/server/server-flag.js';
import { type FaultKind, FAULTS } from './faults.js';
import { describeChecks, describeFaults, describeTransfers, holds } from './report.js';
import { type ChaosOptions, runChaos } from './run.js';

const USAGE = `Usage: npm run chaos -- [options]

Runs the sample bank under load and faults, on a server of its own, and checks its books.

  --server NAME   mysql, mariadb or mysql-5.7 (default: this machine's own, or its distribution's)
  --transfers N   At least this many transfers (default 10000)
  --faults N      This many faults (default 33)
  --only KIND     Faults of one kind, such as app-kill
  --seed N        Chooses the transfers and the faults (default: random)
  --naive         No verifyCommit, and clients resend after any 5xx: the verdict should be FAIL
  --after-commit  Receipts from afterCommit, not the outbox: the verdict should be FAIL
  --help

Exit code: 0 for PASS, 1 for FAIL, 2 if there is no verdict.`;

/** Gives the exit code. */
export async function main(args: string[]): Promise<number> {
  let options: ChaosOptions | undefined;
  try {
    options = readOptions(args);
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    return 2;
  }
  if (!options) {
    console.log(USAGE);
    return 0;
  }

  const { flavour, seed, transfers, faults, only, naive, afterCommit } = options;
  const extras = `${only ? ` --only ${only}` : ''}${naive ? ' --naive' : ''}${afterCommit ? ' --after-commit' : ''}`;
  const server = flavour ? ` --server ${flavour}` : '';
  console.log(
    `Chaos run:${server} --seed ${seed} --transfers ${transfers} --faults ${faults}${extras}`,
  );
  const result = await runChaos({ ...options, onProgress: progressPrinter(options) });
  console.log(`
Server: ${result.serverVersion}
Time under load: ${result.seconds.toFixed(0)} s
${describeTransfers(result.sent)}
${describeFaults(result.struck)}

${describeChecks(result.checks)}`);
  return holds(result.checks) ? 0 : 1;
}

function readOptions([...args]: string[]): ChaosOptions | undefined {
  const flavour = takeServerFlag(args);
  const { values } = parseArgs({
    args,
    options: {
      transfers: { type: 'string', default: '10000' },
      faults: { type: 'string', default: '33' },
      only: { type: 'string' },
      seed: { type: 'string', default: String(randomInt(1_000_000)) },
      naive: { type: 'boolean', default: false },
      'after-commit': { type: 'boolean', default: false },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) return undefined;
  const count = (name: 'transfers' | 'faults' | 'seed', min: number) => {
    if (/^\d{1,15}$/.test(values[name]) && Number(values[name]) >= min) return Number(values[name]);
    throw new Error(`--${name} takes a whole number from ${min} up, not "${values[name]}".`);
  };
  if (values.only !== undefined && !Object.hasOwn(FAULTS, values.only)) {
    throw new Error(`--only takes one of ${Object.keys(FAULTS).join(', ')}.`);
  }
  return {
    flavour,
    seed: count('seed', 0),
    transfers: count('transfers', 1),
    faults: count('faults', 0),
    only: values.only as FaultKind | undefined,
    naive: values.naive,
    afterCommit: values['after-commit'],
  };
}

/** One line that rewrites itself on a terminal, and a line every ten seconds in a log. */
function progressPrinter({ transfers, faults }: ChaosOptions): ChaosOptions['onProgress'] {
  let seconds = 0;
  return ({ started, refused, unknownReplies }, struck) => {
    const line = `${++seconds} s: ${started}/${transfers} transfers, ${struck}/${faults} faults, ${refused} refused, ${unknownReplies} unknown`;
    if (process.stderr.isTTY) process.stderr.write(`\r${line}`);
    else if (seconds % 10 === 1) console.error(line);
  };
}
