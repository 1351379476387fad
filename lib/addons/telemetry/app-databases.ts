import type { ModulesContainer } from '@nestjs/core';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { DatabaseModule } from '../../nest/module/database.module.js';
import type { PoolStats } from '../../connection/pool/pool.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { TransactionManager } from '../../transaction/transaction-manager.js';

/** Seconds. These are the bounds that OpenTelemetry advises for database operations. */
export const DURATION_BUCKETS = [0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10];

export interface PoolReading {
  /** The database's name, or a replica's. */
  readonly pool: string;
  readonly stats: PoolStats;
  readonly isUp: boolean;
  readonly lagMs?: number | undefined;
}

/** Every database of one app. Its providers must have been made. */
export function databasesOf(modules: ModulesContainer, observer: string): Runtime[] {
  const runtimes = [...modules.values()]
    .filter(({ metatype }) => metatype === DatabaseModule)
    .flatMap(({ providers }) => [...providers.values()])
    .flatMap(({ instance }) => (instance instanceof TransactionManager ? [instance.runtime] : []));
  if (runtimes.length > 0) return runtimes;
  throw new DatabaseConfigError([`${observer} found no database; import DatabaseModule too`]);
}

export function readPools(runtimes: readonly Runtime[]): PoolReading[] {
  return runtimes.flatMap(({ name, primary, replicas }) => [
    { pool: name, stats: primary.stats(), isUp: !primary.isDown },
    ...replicas
      .states()
      .map(({ name: pool, stats, state, lagMs }) => ({ pool, stats, isUp: state === 'up', lagMs })),
  ]);
}

/** Later than any Nest hook, so that work which ends during shutdown is still observed. */
export function afterAllClosed(runtimes: readonly Runtime[], action: () => void): void {
  let open = runtimes.length;
  for (const { events } of runtimes) events.on('closed', () => --open === 0 && action());
}
