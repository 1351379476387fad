import type { DatabaseOptions } from 'nestjs-steady-mysql';
import { beginTestTransaction } from 'nestjs-steady-mysql/testing';
import { onTestFinished } from 'vitest';
import { type Harness, startApp } from '../../support/harness.js';

/** The notes as the app sees them. */
export async function notesSeenBy({ db }: Pick<Harness, 'db'>): Promise<string[]> {
  const rows = await db
    .selectFrom('note')
    .select('text')
    .orderBy('id' as 'text')
    .execute();
  return rows.map(({ text }) => text);
}

export async function startInTransaction(options?: DatabaseOptions) {
  const harness = await startApp(options);
  const transaction = await beginTestTransaction(harness.app);
  onTestFinished(() => transaction.rollback());
  return { ...harness, transaction, seen: () => notesSeenBy(harness) };
}
