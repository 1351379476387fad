import { sql } from 'kysely';
import type { KyselyOf } from '../../../support/kysely-of.js';
import { createTableSql, type TableDefinition } from '../../../transaction/ledger/tables.js';

/**
 * A stored format: a later version must open what this one has written. Times are the server's, in UTC.
 *
 * - `ready_at` is when the message could first be handled. Its age counts from there.
 * - `due_at` is when it can next be claimed: after its delay, its retry wait or its lease. So a
 *   claim reads one range of `by_due`, which holds no delayed, leased or dead message.
 * - `lease` is the token of the claim that holds the message, or that held it and never reported.
 * - `attempts` includes the running one, so that a crash counts as well.
 */
export const OUTBOX_TABLE: TableDefinition = {
  name: 'steady_outbox',
  primaryKey: 'id',
  columns:
    'id binary(16) not null primary key, topic varbinary(255) not null, ' +
    'payload mediumblob not null, trace_parent varbinary(255) null, ' +
    'created_at datetime(3) not null, ready_at datetime(3) not null, due_at datetime(3) not null, ' +
    'lease binary(16) null, attempts int not null default 0, dead tinyint not null default 0, ' +
    'last_error blob null, key by_due (dead, topic, due_at, ready_at)',
  feature: 'The outbox',
  migration: 'outboxMigration',
};

export const NOW = 'utc_timestamp(3)';
/** Takes a number of milliseconds as its parameter. */
export const LATER = `${NOW} + interval (? * 1000) microsecond`;

/**
 * Creates the outbox's table. It is needed only where the app's user may not create tables;
 * otherwise the table is made at first use.
 *
 * @example
 * export const { up, down } = outboxMigration;
 */
export const outboxMigration = {
  up: async <DB>(db: KyselyOf<DB>): Promise<void> => {
    await sql.raw(createTableSql(OUTBOX_TABLE)).execute(db);
  },
  down: async <DB>(db: KyselyOf<DB>): Promise<void> => {
    await sql.raw(`drop table if exists ${OUTBOX_TABLE.name}`).execute(db);
  },
};
