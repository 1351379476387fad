import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { ensureDependencies, projectRoot } from '../../../scripts/ensure-dependencies.js';
import { preparePrisma } from '../../prisma/prepare.js';

/** Installs the project's and the peers' packages, and builds what is to be measured. */
export async function prepare(stacks) {
  ensureDependencies();
  ensureDependencies(fileURLToPath(new URL('.', import.meta.url)));
  if (stacks.some((stack) => stack.endsWith('prisma'))) await preparePrisma();
  const tsc = ['node_modules/typescript/bin/tsc', '--project', 'lib/tsconfig.esm.json'];
  execFileSync(process.execPath, tsc, { cwd: projectRoot, stdio: 'inherit' });
}

/** Vite loads the TypeScript, which Node 20 cannot. */
export async function loadFaultProxy() {
  const { runnerImport } = await import('vite');
  const { module } = await runnerImport(
    fileURLToPath(new URL('../../support/fault-proxy.ts', import.meta.url)),
  );
  return module.FaultProxy;
}
