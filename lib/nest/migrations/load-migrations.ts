import { readdir } from 'node:fs/promises';
import { join, sep } from 'node:path';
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
  for (const file of (await listFolder(folder)).sort()) {
    const name = SCRIPT.exec(file)?.[1];
    // Where a file was compiled in place, its JavaScript is the one that any Node can load.
    if (name !== undefined && (!files.has(name) || file.endsWith('js'))) files.set(name, file);
  }
  const found: [string, Partial<Migration>][] = [];
  for (const [name, file] of files) found.push([name, await loadFile(name, join(folder, file))]);
  return found;
}

async function listFolder(folder: string): Promise<string[]> {
  try {
    return await readdir(folder);
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ENOENT') throw cause;
    if (await hasEmptySource(folder)) return [];
    // Taking it for empty would start the app on an old schema.
    throw new MigrationError(
      `The migrations folder ${folder} does not exist. Check migrations.folder, and that the ` +
        'build has the compiled migrations. "nest build" does not copy an empty folder, so create ' +
        'the first migration. A bundled app needs migrations.provider.',
      { cause },
    );
  }
}

/** Whether this is a folder of `dist` that the build left out, as its source has no migration yet. */
async function hasEmptySource(folder: string): Promise<boolean> {
  const parts = folder.split(sep);
  const at = parts.lastIndexOf('dist');
  if (at < 0) return false;
  // The build has dist/src where the project's root holds TypeScript, such as kysely.config.ts.
  parts.splice(at, parts[at + 1] === 'src' ? 2 : 1, 'src');
  const files = await readdir(parts.join(sep)).catch(() => undefined);
  return files !== undefined && !files.some((file) => SCRIPT.test(file));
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
