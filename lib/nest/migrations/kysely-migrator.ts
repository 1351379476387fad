import * as kysely from 'kysely';
import { MigrationError } from '../../errors/migration-error.js';

type MigratorModule = Pick<typeof import('kysely/migration'), 'Migrator' | 'NO_MIGRATIONS'>;

/** @internal Kysely 0.28 has these only at its root, and 0.29 only on a subpath. */
export async function loadMigrator(): Promise<MigratorModule> {
  const root = kysely as unknown as Partial<MigratorModule>;
  if (root.Migrator) return root as MigratorModule;
  // The try also tells bundlers that the subpath may be missing.
  try {
    return await import('kysely/migration');
  } catch (cause) {
    throw new MigrationError("Kysely's Migrator could not be loaded.", { cause });
  }
}
