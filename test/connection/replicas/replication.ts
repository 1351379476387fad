import { expect } from 'vitest';
import { flavour, type Server, startPrivateServer } from '../../support/database.js';
import { connectDirectly } from '../../support/suite-server.js';

/** The privilege that the error message and the docs name. */
export const LAG_PRIVILEGE = flavour === 'mariadb' ? 'replica monitor' : 'replication client';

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
  const primary = await start(1);
  const replicas: Server[] = [];
  const position = async () => (await asRoot(primary, 'show master status'))[0];
  const from = await position();
  for (let id = 2; id < count + 2; id++) {
    const replica = await start(id, '--read-only');
    replicas.push(replica);
    await asRoot(
      replica,
      `change master to master_host = '127.0.0.1', master_port = ${primary.port},
       master_user = 'root', master_log_file = '${from.File}', master_log_pos = ${from.Position}`,
      'start slave',
    );
  }
  return {
    primary,
    replicas,
    /** Resolves when every replica has applied what the primary has now. */
    caughtUp: async () => {
      const { File, Position } = await position();
      for (const replica of replicas) {
        const [row] = await asRoot(replica, `select master_pos_wait('${File}', ${Position}, 30) n`);
        expect(row.n ?? -1).toBeGreaterThanOrEqual(0);
      }
    },
    stop: async () => {
      await Promise.all([primary, ...replicas].map((server) => server.stop()));
    },
  };
}

export type Replication = Awaited<ReturnType<typeof startReplication>>;
