import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Migration } from '../../config/options.js';
import type { MigrationSettings } from '../../config/settings.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { MigrationError, reasonOf } from '../../errors/migration-error.js';

const SCRIPT = /^([^.].*)(?<!\.d)\.[cm]?[jt]s$/;

type MigrationModule = Partial<Migration> & { default?: Partial<Migration> };

/** The app's migrations, in the order in which they run. */
export async function loadMigrations({
  folder,
  provider,
}: MigrationSettings): Promise<Map<string, Migration>> {
  if (!folder && !provider) {
    throw new DatabaseConfigError(['migrations needs a folder or a provider']);
  }
  let found: [string, { up?: unknown } | undefined][];
  try {
    found = provider ? Object.entries(await provider.getMigrations()) : await readFolder(folder!);
  } catch (cause) {
    if (cause instanceof MigrationError) throw cause;
    throw new MigrationError(`The migrations could not be loaded: ${reasonOf(cause)}`, { cause });
  }
  for (const [name, migration] of found) {
    if (typeof migration?.up === 'function') continue;
    throw new MigrationError(
      `Migration "${name}" has no up function. Give it one, or keep it apart from the migrations.`,
      { migration: name },
    );
  }
  return new Map((found as [string, Migration][]).sort(([a], [b]) => (a < b ? -1 : 1)));
}

async function readFolder(folder: string): Promise<[string, Partial<Migration>][]> {
  const files = new Map<string, string>();
  for (const file of (await readdir(folder)).sort()) {
    const name = SCRIPT.exec(file)?.[1];
    // Where a file was compiled in place, its JavaScript is the one that any Node can load.
    if (name !== undefined && (!files.has(name) || file.endsWith('js'))) files.set(name, file);
  }
  const found: [string, Partial<Migration>][] = [];
  for (const [name, file] of files) found.push([name, await loadFile(name, join(folder, file))]);
  return found;
}

async function loadFile(name: string, path: string): Promise<Partial<Migration>> {
  // The CommonJS build turns import() into require(), which Jest supports and which takes no URL.
  const specifier = typeof require === 'function' ? path : pathToFileURL(path).href;
  try {
    const loaded = (await import(specifier)) as MigrationModule;
    return typeof loaded.default?.up === 'function' ? loaded.default : loaded;
  } catch (cause) {
    const advice = path.endsWith('ts')
      ? ' If this process cannot load TypeScript, point migrations.folder at the compiled files.'
      : '';
    throw new MigrationError(
      `Migration "${name}" could not be loaded: ${reasonOf(cause)}${advice}`,
      { cause, migration: name },
    );
  }
}
