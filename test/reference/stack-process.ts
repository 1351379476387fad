import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { dirname, isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'vite';
import { onTestFinished } from 'vitest';
import { aliasesFor, currentLib } from './versions.js';
import { createTestDatabase } from '../support/database.js';
import type { Outcome, Request } from './stacks/stack.js';

const ANSWER_TIMEOUT_MS = 60_000;

export interface Versions {
  /** The folder of this package's source. */
  lib?: string;
  /** The path of Node. */
  node?: string;
}

export type StackProcess = (request: Request) => Promise<Outcome>;

/**
 * Starts a stack for the current test, with a database of its own. In its own process it can have
 * unhandled rejections, another Node, and libraries that patch prototypes.
 */
export async function startStack(entry: URL, versions: Versions = {}): Promise<StackProcess> {
  // Beside the entry, so that the bundle finds the same packages.
  const cache = join(dirname(fileURLToPath(entry)), '.cache');
  await mkdir(cache, { recursive: true });
  const outDir = await mkdtemp(join(cache, 'stack-'));
  const database = await createTestDatabase();
  let child: ChildProcess | undefined;
  onTestFinished(async () => {
    child?.kill('SIGKILL');
    await Promise.all([database.drop(), rm(outDir, { recursive: true })]);
  });

  await bundle(fileURLToPath(entry), outDir, versions.lib ?? currentLib);
  const started = (child = fork(join(outDir, 'stack.mjs'), [database.url], {
    execPath: versions.node ?? process.execPath,
    execArgv: [],
    // Not UTC, so that a date shows in which zone it was read.
    env: { ...process.env, TZ: 'Asia/Tokyo' },
  }));
  const exit = new AbortController();
  started.on('exit', (code) => exit.abort(new Error(`It exited with ${code}.`)));

  async function answer(task: string): Promise<Outcome> {
    const timer = setTimeout(() => exit.abort(new Error('It hangs.')), ANSWER_TIMEOUT_MS);
    try {
      const [{ outcome, error }] = await once(started, 'message', { signal: exit.signal });
      if (error) throw new Error(error);
      return outcome;
    } catch (cause) {
      throw new Error(`${entry.pathname} could not ${task}`, { cause });
    } finally {
      clearTimeout(timer);
    }
  }
  await answer('start');
  return (request) => {
    started.send(request);
    return answer(`run:\n${request.source}`);
  };
}

async function bundle(entry: string, outDir: string, lib: string): Promise<void> {
  await build({
    configFile: false,
    logLevel: 'error',
    resolve: { alias: aliasesFor(lib) },
    build: {
      ssr: entry,
      outDir,
      target: 'node20',
      rolldownOptions: {
        external: (id) => !isAbsolute(id) && !/^(\.|\0|nestjs-steady-mysql|@oxc-project)/.test(id),
        output: { entryFileNames: 'stack.mjs' },
      },
    },
  });
}
