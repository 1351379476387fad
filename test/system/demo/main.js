// Runs before anything is installed, so the demo itself is imported late.
import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { ensurePackage } from '../../../scripts/build-if-stale.js';
import { takeServerFlag } from '../../../tools/server/server-flag.js';
import { Screen } from './screen.js';

const USAGE = `Usage: npm run demo -- [options]

Sends transfers through this package and the stock stack, under faults, on a server of its own.

  --server NAME   mysql, mariadb or mysql-5.7 (default: this machine's own, or its distribution's)
  --svg FILE      Also saves the output as a picture
  --help`;

function readOptions([...args]) {
  try {
    const flavour = takeServerFlag(args);
    const options = { svg: { type: 'string' }, help: { type: 'boolean', short: 'h' } };
    return { flavour, ...parseArgs({ args, options }).values };
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    process.exit(2);
  }
}

const { flavour, svg, help } = readOptions(process.argv.slice(2));
if (help) {
  console.log(USAGE);
} else {
  ensurePackage();
  const { runDemo } = await import('./run.js');
  const screen = new Screen();
  await runDemo(flavour, screen);
  const command = `npm run demo${flavour ? ` -- --server=${flavour}` : ''}`;
  if (svg) writeFileSync(svg, screen.toSvg(command));
  // The requests that hung would keep the process alive.
  process.stdout.write('', () => process.exit());
}
