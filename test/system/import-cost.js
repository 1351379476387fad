// Usage: npm run build && node test/system/import-cost.js [--runs N] [folder of another build]
// Prints the CPU time of importing the package, beside that of Kysely and mysql2. Each run is a new
// process of the Node that runs this script. Another build must be able to find `node_modules`.
import { execFileSync } from 'node:child_process';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';

const root = fileURLToPath(new URL('../..', import.meta.url));
const { values, positionals } = parseArgs({
  options: { runs: { type: 'string', default: '9' } },
  allowPositionals: true,
});
if (!/^[1-9]\d*$/.test(values.runs)) throw new Error('--runs takes a whole number from 1 up.');
const dist = resolve(positionals[0] ?? join(root, 'dist'));

const FORMATS = {
  ESM: { type: 'module', load: 'import', entry: pathToFileURL(join(dist, 'esm/index.js')).href },
  CommonJS: { type: 'commonjs', load: 'require', entry: join(dist, 'cjs/index.js') },
};

/** Milliseconds of CPU for the peers, and then for the package. An app has loaded Nest anyway. */
function measure({ type, load, entry }) {
  const steps = [['@nestjs/common', '@nestjs/core', 'rxjs'], ['kysely', 'mysql2'], [entry]];
  const script = `(async () => {
    const costs = [];
    for (const names of ${JSON.stringify(steps)}) {
      const before = process.cpuUsage();
      for (const name of names) await ${load}(name);
      const { user, system } = process.cpuUsage(before);
      costs.push((user + system) / 1000);
    }
    console.log(JSON.stringify(costs));
  })()`;
  const args = [`--input-type=${type}`, '--eval', script];
  const [, peers, own] = JSON.parse(execFileSync(process.execPath, args, { cwd: root }));
  return { peers, own, ratio: own / peers };
}

for (const [name, format] of Object.entries(FORMATS)) {
  const runs = Array.from({ length: Number(values.runs) }, () => measure(format));
  const median = (key) => runs.map((run) => run[key]).sort((a, b) => a - b)[runs.length >> 1];
  console.log(
    `Node ${process.versions.node}, ${name}: the package ${median('own').toFixed(0)} ms, ` +
      `Kysely and mysql2 ${median('peers').toFixed(0)} ms, ratio ${median('ratio').toFixed(2)}`,
  );
}
