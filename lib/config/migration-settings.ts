import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { durationOrZero, flag, isRecord, satisfying } from './fields.js';
import type { MigrationOptions } from './options.js';
import type { Problems } from './problems.js';
import { readSection } from './section.js';
import type { MigrationSettings } from './settings.js';

function toPath(folder: unknown): string | undefined {
  if (typeof folder === 'string' && !folder.startsWith('file:')) {
    return folder.trim() === '' ? undefined : resolve(folder);
  }
  try {
    return resolve(fileURLToPath(folder as string | URL));
  } catch {
    return undefined;
  }
}

const migrationFields = {
  folder: satisfying(
    (value) => toPath(value) !== undefined,
    'must be a path or a file: URL',
  ).transform(toPath),
  provider: satisfying<NonNullable<MigrationOptions['provider']>>(
    (value) => isRecord(value) && typeof value.getMigrations === 'function',
    'must be an object with a getMigrations method',
  ),
  runOnStart: flag,
  lockTimeoutMs: durationOrZero,
  allowUnorderedMigrations: flag,
} satisfies Record<keyof MigrationOptions, unknown>;

export function readMigrations(
  { migrations, lazyConnect }: { migrations?: unknown; lazyConnect?: boolean },
  problems: Problems,
): MigrationSettings {
  const given = readSection(migrationFields, migrations, 'migrations', problems);
  const sources = ['folder', 'provider'].filter(
    (key) => isRecord(migrations) && migrations[key] !== undefined,
  );
  if (sources.length > 1) problems.add('migrations', 'takes a folder or a provider, not both');
  if (given.runOnStart && sources.length === 0) {
    problems.add('migrations.runOnStart', 'needs migrations.folder or migrations.provider');
  }
  if (given.runOnStart && lazyConnect) {
    problems.add('migrations.runOnStart', 'waits for the database, which lazyConnect forbids');
  }
  return Object.freeze({
    runOnStart: false,
    lockTimeoutMs: 600_000,
    allowUnorderedMigrations: false,
    ...given,
  });
}
