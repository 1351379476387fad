// Prisma is large, so only its own tests and the benchmarks install it.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ensureDependencies } from '../../scripts/ensure-dependencies.js';
import { run } from '../../tools/server/commands.js';

export const prismaFolder = fileURLToPath(new URL('.', import.meta.url));

/** Runs `prisma generate` on a schema, without the network. */
export function generateClient(schema) {
  const cli = join(prismaFolder, 'node_modules/prisma/build/index.js');
  // Given any program as its migration engine, Prisma downloads none.
  const env = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  const args = [cli, 'generate', '--no-hints', '--schema', schema];
  return run(process.execPath, args, { cwd: prismaFolder, env });
}

export async function preparePrisma() {
  ensureDependencies();
  ensureDependencies(prismaFolder);
  await generateClient(join(prismaFolder, 'schema.prisma'));
}
