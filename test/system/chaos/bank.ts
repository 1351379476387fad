import {
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
  copyFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { projectRoot } from '../../../scripts/ensure-dependencies.js';
import type { Supervisor } from '../../../tools/server/supervisor.js';

export interface Bank {
  url: string;
  /** All it has printed. */
  output(): string;
  /** The transfer id on each receipt so far. */
  receipts(): number[];
  isRunning(): boolean;
  /** Sends SIGTERM, and resolves once the process is gone. */
  stop(): Promise<void>;
}

/**
 * Builds the package and the sample app into the supervisor's folder, so that a run tests today's
 * source and leaves dist/ alone. Gives the app's entry file.
 */
export function buildBank({ dir }: Supervisor): string {
  copyFileSync(join(projectRoot, 'package.json'), join(dir, 'package.json'));
  symlinkSync(join(projectRoot, 'node_modules'), join(dir, 'node_modules'), 'junction');
  transpile(join(projectRoot, 'lib'), join(dir, 'dist/esm'));
  transpile(join(projectRoot, 'sample-app/src'), join(dir, 'sample-app/dist'));
  return join(dir, 'sample-app/dist/main.js');
}

/** Starts the app as a process of its own, with `env` as its only `DATABASE_*` variables. */
export async function startBank(
  supervisor: Supervisor,
  entry: string,
  env: Record<string, string>,
): Promise<Bank> {
  const inherited = Object.keys(process.env).filter((name) => /^DATABASE_/i.test(name));
  const child = await supervisor.spawn(process.execPath, [entry], {
    env: {
      ...Object.fromEntries(inherited.map((name) => [name, undefined])),
      LISTEN_HOST: '127.0.0.1',
      PORT: '0',
      NO_COLOR: '1',
      ...env,
    },
  });
  const address = () => /The bank is at (\S+)\./.exec(child.output())![1]!;
  await child.waitUntil(async () => address());
  return {
    url: address(),
    output: child.output,
    receipts: () =>
      Array.from(child.output().matchAll(/Receipt for transfer (\d+)/g), ([, id]) => Number(id)),
    isRunning: child.isRunning,
    stop: () => child.kill('SIGTERM'),
  };
}

function transpile(from: string, to: string): void {
  const { config } = ts.readConfigFile(join(projectRoot, 'tsconfig.json'), (path) =>
    readFileSync(path, 'utf8'),
  );
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, projectRoot);
  const compilerOptions = { ...options, module: ts.ModuleKind.ESNext };
  for (const file of readdirSync(from, { recursive: true, encoding: 'utf8' })) {
    if (!/(?<!\.d)\.ts$/.test(file)) continue;
    const target = join(to, file.replace(/ts$/, 'js'));
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(
      target,
      ts.transpileModule(readFileSync(join(from, file), 'utf8'), { compilerOptions }).outputText,
    );
  }
}
