// Compares the public API with the reports in api/, and finds missing comments and type exports.
// Usage: node scripts/check-api.js [--write]
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { linesWithAny, writeReports } from './checks/api-reports.js';
import { finish } from './checks/finish.js';
import { projectRoot } from './ensure-dependencies.js';

const { values } = parseArgs({ options: { write: { type: 'boolean' } } });
const accepted = join(projectRoot, 'api');

// Inside the project, so that the declarations find its dependencies.
mkdirSync(join(projectRoot, '.cache'), { recursive: true });
const temp = mkdtempSync(join(projectRoot, '.cache/api-'));
process.on('exit', () => rmSync(temp, { recursive: true, force: true }));

const current = join(temp, 'reports');
const { problems, omissions } = writeReports(join(temp, 'types'), current);

if (values.write && problems.length === 0) {
  rmSync(accepted, { recursive: true, force: true });
  cpSync(current, accepted, { recursive: true });
}
problems.push(...omissions);
for (const file of readdirSync(current)) {
  const lines = linesWithAny(readFileSync(join(current, file), 'utf8'));
  problems.push(...lines.map((line) => `api/${file} has \`any\` in: ${line}`));
}
const diff = ['--no-pager', 'diff', '--no-index', '--ignore-cr-at-eol', accepted, current];
if (spawnSync('git', diff, { stdio: 'inherit' }).status !== 0) {
  problems.push('The public API differs from api/. To accept it: npm run check:api -- --write');
}
finish(problems, 'The public API is as api/ reports it.');
