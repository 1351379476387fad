import { fileURLToPath } from 'node:url';
import { ensurePackage } from '../../../scripts/build-if-stale.js';
import { ensureDependencies } from '../../../scripts/ensure-dependencies.js';
import { preparePrisma } from '../../prisma/prepare.js';

/** Installs the project's and the peers' packages, and builds what is to be measured. */
export async function prepare(stacks) {
  ensurePackage();
  ensureDependencies(fileURLToPath(new URL('.', import.meta.url)));
  if (stacks.some((stack) => stack.endsWith('prisma'))) await preparePrisma();
}

/** Vite loads the TypeScript, which Node 20 cannot. */
export async function loadFaultProxy() {
  const { runnerImport } = await import('vite');
  const { module } = await runnerImport(
    fileURLToPath(new URL('../../support/fault-proxy.ts', import.meta.url)),
  );
  return module.FaultProxy;
}
