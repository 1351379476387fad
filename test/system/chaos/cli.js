// Usage: node test/system/chaos/cli.js --help. Vite loads the TypeScript, which Node 20 cannot.
import { fileURLToPath } from 'node:url';
import { ensureDependencies } from '../../../scripts/ensure-dependencies.js';

try {
  ensureDependencies();
  const { runnerImport } = await import('vite');
  const { module } = await runnerImport(fileURLToPath(new URL('main.ts', import.meta.url)));
  process.exitCode = await module.main(process.argv.slice(2));
} catch (error) {
  console.error(error);
  process.exitCode = 2;
}
