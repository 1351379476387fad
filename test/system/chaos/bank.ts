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
  isRunning(): boolean;
  /** Sends SIGTERM, and resolves once the process is gone. */
  stop(): Promise<void>;
  /** The same with SIGKILL. */
  kill(): Promise<void>;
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

/** Gives the entry file of a built bank that sends its receipts from `afterCommit` instead. */
export function withoutOutbox(entry: string): string {
  const variant = join(dirname(entry), 'after-commit-bank.js');
  copyFileSync(new URL('after-commit-bank.js', import.meta.url), variant);
  return variant;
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
      OUTBOX_LEASE_MS: '2000',
      ...env,
    },
  });
  const address = () => /The bank is at (\S+)\./.exec(child.output())![1]!;
  await child.waitUntil(async () => address());
  return {
    url: address(),
    output: child.output,
    isRunning: child.isRunning,
    stop: () => child.kill('SIGTERM'),
    kill: () => child.kill('SIGKILL'),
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
