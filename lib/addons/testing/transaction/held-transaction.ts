import { randomUUID } from 'node:crypto';
import { QueryError } from '../../../errors/query-errors.js';
import { profileFor } from '../../../connection/mysql/profile.js';
import type { SessionPool } from '../../../connection/mysql/session-pool.js';
import type { Session } from '../../../connection/mysql/session.js';
import { CancelToken } from '../../../support/timing/cancel-token.js';

// With no lasting snapshot it can use a table made meanwhile, such as the commit markers'. With
// no gap locks, test files that share a database get in each other's way less.
const MODE = { isolationLevel: 'read committed' } as const;

export interface HeldTransaction {
  readonly session: Session;
  /** Rolls back and closes the connection. It never rejects. */
  readonly release: () => Promise<void>;
}

/** Opens a transaction on a connection outside the pool, and keeps it until it is released. */
export function holdTransaction(pool: SessionPool): Promise<HeldTransaction> {
  return new Promise((resolve, reject) => {
    const holding: Promise<void> = pool
      .withSideSession(async (session) => {
        const endings = await begin(session);
        await new Promise<void>((letGo) => {
          const release = (): Promise<void> => {
            letGo();
            return holding;
          };
          resolve({ session, release });
        });
        // Closing would roll back too, but the next test could meet the locks in the meantime.
        for (const text of endings) await session.control(text);
        session.transactionEnded();
      })
      .catch(reject);
  });
}

/** Gives the statements that roll back. */
async function begin(session: Session): Promise<string[]> {
  // With autocommit off, nothing is stored even after the server has ended the transaction.
  await session.begin(MODE, profileFor(MODE), false, new CancelToken());
  const xid = `'${randomUUID()}'`;
  try {
    // Within XA the server itself refuses to commit, also for DDL that a procedure hides.
    await session.control(`xa start ${xid}`);
    return [`xa end ${xid}`, `xa rollback ${xid}`];
  } catch (error) {
    if (!(error instanceof QueryError)) throw error;
    await session.control('begin');
    return ['rollback'];
  }
}
