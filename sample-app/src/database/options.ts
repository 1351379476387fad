import { type DatabaseOptions, databaseOptionsFromEnv } from 'nestjs-steady-mysql';
import type { OutboxOptions } from 'nestjs-steady-mysql/outbox';

/** The bank's own choices, which `DATABASE_*` variables override. */
export function databaseOptions(): DatabaseOptions {
  const fromEnv = databaseOptionsFromEnv();
  return {
    ...fromEnv,
    transactions: { verifyCommit: true, ...fromEnv.transactions },
    migrations: { folder: new URL('migrations', import.meta.url), runOnStart: true },
  };
}

export function outboxOptions(): OutboxOptions {
  const leaseMs = process.env.OUTBOX_LEASE_MS;
  return leaseMs ? { worker: { leaseMs: Number(leaseMs) } } : {};
}
