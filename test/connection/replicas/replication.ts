import { expect } from 'vitest';
import { flavour, type Server, startPrivateServer } from '../../support/database.js';
import { connectDirectly } from '../../support/suite-server.js';

/** The privilege that the error message and the docs name. */
export const LAG_PRIVILEGE = flavour === 'mariadb' ? 'replica monitor' : 'replication client';

/** MySQL 8.4 has dropped the old words for replication, and 5.7 lacks the new ones. */
const HAS_NEW_WORDS = flavour === 'mysql' && !process.env.SHARED_SERVER_VERSION?.startsWith('5.');
const SOURCE = HAS_NEW_WORDS ? 'source' : 'master';
/** For START and STOP. */
export const REPLICA = HAS_NEW_WORDS ? 'replica' : 'slave';

export async function asRoot(server: Server, ...statements: string[]): Promise<any[]> {
  const connection = await connectDirectly(server.url);
  try {
    let rows: unknown;
    for (const statement of statements) [rows] = await connection.query(statement);
    return rows as any[];
  } finally {
    connection.destroy();
  }
}

/** A primary with server id 1, and read-only replicas of it with ids from 2. */
export async function startReplication(count: number) {
  const start = (id: number, ...args: string[]) =>
    startPrivateServer({
      args: [`--server-id=${id}`, '--log-bin=binlog', '--relay-log=relay', ...args],
    });
  const [primary, replicas] = await Promise.all([
    start(1),
    Promise.all(Array.from({ length: count }, (_, index) => start(index + 2, '--read-only'))),
  ]);
  const position = async () =>
    (await asRoot(primary, `show ${HAS_NEW_WORDS ? 'binary log' : 'master'} status`))[0];
  const replicateFromNow = async () => {
    const from = await position();
    for (const replica of replicas) {
      await asRoot(
        replica,
        `stop ${REPLICA}`,
        `change ${HAS_NEW_WORDS ? 'replication source' : 'master'} to ${SOURCE}_host = '127.0.0.1',
       ${SOURCE}_port = ${primary.port}, ${SOURCE}_user = 'root',
       ${SOURCE}_log_file = '${from.File}', ${SOURCE}_log_pos = ${from.Position}`,
        `start ${REPLICA}`,
      );
    }
  };
  await replicateFromNow();
  return {
    primary,
    replicas,
    /** Starts replication again, and skips what the replicas have missed. */
    replicateFromNow,
    /** Resolves when every replica has applied what the primary has now. */
    caughtUp: async () => {
      const { File, Position } = await position();
      for (const replica of replicas) {
        const [row] = await asRoot(
          replica,
          `select ${SOURCE}_pos_wait('${File}', ${Position}, 30) n`,
        );
        expect(row.n ?? -1).toBeGreaterThanOrEqual(0);
      }
    },
    stop: async () => {
      await Promise.all([primary, ...replicas].map((server) => server.stop()));
    },
  };
}

export type Replication = Awaited<ReturnType<typeof startReplication>>;
