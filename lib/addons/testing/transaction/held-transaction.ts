import type { SessionPool } from '../../../connection/mysql/session-pool.js';
import { TestConnection } from './test-connection.js';

export interface HeldTransaction {
  readonly connection: TestConnection;
  /** Rolls back and closes the connection. It never rejects. */
  readonly release: () => Promise<void>;
}

/** Opens a transaction on a connection outside the pool, and keeps it until it is released. */
export function holdTransaction(pool: SessionPool): Promise<HeldTransaction> {
  return new Promise((resolve, reject) => {
    const holding: Promise<void> = pool
      .withSideSession(async (session) => {
        const connection = new TestConnection(session);
        await connection.begin();
        await new Promise<void>((letGo) => {
          const release = (): Promise<void> => {
            letGo();
            return holding;
          };
          resolve({ connection, release });
        });
        // Closing would roll back too, but the next test could meet the locks in the meantime.
        await connection.rollback();
        session.transactionEnded();
      })
      .catch(reject);
  });
}
