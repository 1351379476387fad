import { sql } from 'kysely';
import type { KyselyOf } from '../../support/kysely-of.js';

// These definitions are stored formats: a later version must open what this one has written.

export interface TableDefinition {
  readonly name: string;
  readonly primaryKey: string;
  readonly columns: string;
  /** The option that needs the table. */
  readonly feature: string;
  /** The export that creates the table. Default `ledgerMigration`. */
  readonly migration?: string;
}

/** `committed` is 1 for a marker that a transaction wrote, and 0 for a fence that keeps its marker out. */
export const COMMIT_MARKERS: TableDefinition = {
  name: 'steady_commit_markers',
  primaryKey: 'id',
  columns:
    'id binary(16) not null primary key, committed tinyint not null, expires_at datetime(3) not null',
  feature: 'verifyCommit',
};

export const IDEMPOTENCY_KEYS: TableDefinition = {
  name: 'steady_idempotency_keys',
  primaryKey: 'idempotency_key',
  columns:
    'idempotency_key varbinary(255) not null primary key, fingerprint binary(32) not null, ' +
    'result longblob null, expires_at datetime(3) not null, key by_expiry (expires_at)',
  feature: 'idempotencyKey',
};

export function createTableSql(table: TableDefinition, name = table.name): string {
  return `create table if not exists ${name} (${table.columns}) engine = InnoDB`;
}

/**
 * Creates the tables behind `verifyCommit` and `idempotencyKey`. It is needed only where the app's
 * user may not create tables; otherwise they are made at first use.
 *
 * @example
 * export const { up, down } = ledgerMigration;
 */
export const ledgerMigration = {
  /** Creates both tables, unless they exist. */
  up: async <DB>(db: KyselyOf<DB>): Promise<void> => {
    for (const table of [COMMIT_MARKERS, IDEMPOTENCY_KEYS]) {
      await sql.raw(createTableSql(table)).execute(db);
    }
  },
  /** Drops both tables. */
  down: async <DB>(db: KyselyOf<DB>): Promise<void> => {
    await sql
      .raw(`drop table if exists ${COMMIT_MARKERS.name}, ${IDEMPOTENCY_KEYS.name}`)
      .execute(db);
  },
};
