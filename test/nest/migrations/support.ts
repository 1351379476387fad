import type { ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Kysely, sql } from 'kysely';
import { Migrator, type MigratorProps } from 'kysely/migration';
import {
  createDialect,
  DatabaseModule,
  type DatabaseModuleOptions,
  type DatabaseOptions,
} from 'nestjs-steady-mysql';
import { getMigrationsToken, type Migration } from 'nestjs-steady-mysql/migrations';
import { onTestFinished } from 'vitest';
import type { TestDatabase } from '../../support/database.js';

export const providerOf = (migrations: Record<string, Migration>) => ({
  getMigrations: async () => migrations,
});

export const onStart = (migrations: Record<string, Migration>) => ({
  provider: providerOf(migrations),
  runOnStart: true,
});

/** A migration's function that runs these statements. */
export const statements =
  (...texts: string[]) =>
  async (db: Kysely<any>) => {
    for (const text of texts) await sql.raw(text).execute(db);
  };

/** A migration that leaves a note each time it runs. */
export const noting = (name: string) => ({
  up: statements(`insert into note (text) values ('${name}')`),
  down: statements(`insert into note (text) values ('undo ${name}')`),
});

export const notesIn = async (database: TestDatabase): Promise<string[]> =>
  (await database.admin('select text from note order by id')).map((row) => row.text);

export const columnsOf = async (database: TestDatabase, table: string): Promise<string[]> =>
  (await database.admin('show columns from ??', [table])).map((row) => row.Field);

/** Kysely's own Migrator, set up as kysely-ctl does it. */
export function plainMigrator(
  options: DatabaseOptions,
  migrations: Record<string, Migration>,
  props: Partial<MigratorProps> = {},
) {
  const db = new Kysely({ dialect: createDialect(options), log: [] });
  onTestFinished(() => db.destroy());
  return new Migrator({ db, provider: providerOf(migrations), ...props });
}

/** Starts an app on a database that the test already has. */
export async function boot(options: DatabaseModuleOptions, metadata: ModuleMetadata = {}) {
  const root = DatabaseModule.forRoot({ shutdownTimeoutMs: 1_000, ...options });
  const app = await Test.createTestingModule({
    ...metadata,
    imports: [...(metadata.imports ?? []), root],
  }).compile();
  app.useLogger(false);
  await app.init();
  onTestFinished(() => app.close());
  return { app, migrations: app.get(getMigrationsToken(options.name)) };
}
