import type { DataSource, QueryRunner } from 'typeorm';
import type { IsolationLevel } from '../../config/isolation-level.js';
import type { CallbackConnection, CallbackPool } from '../mysql2/callback-api.js';

// The members of TypeORM 1 and 0.3 that this add-on uses, and that their typings hide or freeze.

export interface Runner extends QueryRunner {
  broadcaster: QueryRunner['broadcaster'];
  isTransactionActive: boolean;
  /** At 1 or more, `startTransaction` sets a savepoint. */
  transactionDepth: number;
  databaseConnection: CallbackConnection | undefined;
}

export type RunnerClass = new (driver: DataSource['driver'], mode: string) => Runner;

/** Undefined unless the data source is initialized. */
export function poolOf(dataSource: DataSource): CallbackPool | undefined {
  return (dataSource.driver as { pool?: CallbackPool }).pool;
}

/** The option came with TypeORM 1. */
export function isolationLevelOf(options: object): IsolationLevel | undefined {
  const { isolationLevel } = options as { isolationLevel?: string };
  return (isolationLevel?.toLowerCase() || undefined) as IsolationLevel | undefined;
}
