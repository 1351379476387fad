import { randomBytes } from 'node:crypto';
import type { Connection } from 'mysql2/promise';
import { connectDirectly } from './suite-server.js';

export type { Server } from '../../tools/server/index.js';
export { canStartServers, startPrivateServer } from './suite-server.js';

/** The vendor of the suite's servers. */
export const flavour: 'mariadb' | 'mysql' = process.env.SHARED_SERVER_VERSION?.includes('MariaDB')
  ? 'mariadb'
  : 'mysql';

export interface TestDatabase {
  name: string;
  /** For an ordinary user, with every right on this database and none on the server. */
  url: string;
  user: string;
  password: string;
  host: string;
  port: number;
  urlVia(proxy: { port: number }): string;
  /** Runs a statement as root, in this database and past any proxy. Survives a restart. */
  admin<Result = any[]>(sql: string, params?: unknown[]): Promise<Result>;
  /** The user's sessions on the server, with `Time` in their state and the statement as `Info`. */
  processes(): Promise<{ Id: number; Time: number; Info: string | null }[]>;
  /** Another root connection, such as one to hold a lock. `drop` closes it. */
  session(): Promise<Connection>;
  drop(): Promise<void>;
}

/** Creates a database and a user of its own, on the shared server unless given another. */
export async function createTestDatabase(server?: { url: string }): Promise<TestDatabase> {
  const rootUrl = server?.url ?? process.env.SHARED_SERVER_URL;
  if (!rootUrl) throw new Error('There is no shared server outside Vitest: pass a server.');
  const { hostname, port: portText } = new URL(rootUrl);
  const port = Number(portText || 3306);
  const name = `test_${randomBytes(6).toString('hex')}`;
  const password = randomBytes(12).toString('hex');
  const urlAt = (address: string) => `mysql://${name}:${password}@${address}/${name}`;
  const url = urlAt(`${hostname}:${port}`);

  await create(rootUrl, name, password);

  const sessions: Connection[] = [];
  const session = async () => {
    const connection = await connectDirectly(rootUrl, name);
    sessions.push(connection);
    return connection;
  };
  let root: Promise<Connection> | undefined;

  const database: TestDatabase = {
    name,
    url,
    user: name,
    password,
    host: hostname.replace(/^\[|\]$/g, ''),
    port,
    urlVia: (proxy) => urlAt(`127.0.0.1:${proxy.port}`),
    session,
    async admin<Result>(sql: string, params?: unknown[]) {
      // Pinging first means that no statement ever has to be sent twice.
      root = root?.then(pinged).catch(session) ?? session();
      const [result] = await (await root).query(sql, params);
      return result as Result;
    },
    async processes() {
      // MySQL's information_schema.processlist fails while any test's statement holds an emoji.
      return (await database.admin('show full processlist')).filter(({ User }) => User === name);
    },
    async drop() {
      for (const connection of sessions.splice(0)) connection.destroy();
      await remove(rootUrl, name).catch((error) => {
        // A private server that is down takes the database with it.
        if (!server || error.code !== 'ECONNREFUSED') throw error;
      });
    },
  };
  return database;
}

const pinged = (connection: Connection) => connection.ping().then(() => connection);

async function create(rootUrl: string, name: string, password: string) {
  const root = await connectDirectly(rootUrl);
  try {
    await root.query('CREATE DATABASE ?? CHARACTER SET utf8mb4', [name]);
    await root.query(`CREATE USER ?@'%' IDENTIFIED BY ?`, [name, password]);
    await root.query(`GRANT ALL ON ??.* TO ?@'%'`, [name, name]);
  } finally {
    await root.end();
  }
}

async function remove(rootUrl: string, name: string) {
  const root = await connectDirectly(rootUrl);
  try {
    // A session that a fault left in a transaction would block the DROP.
    const [sessions] = await root.query<any[]>('SHOW PROCESSLIST');
    for (const { Id: id } of sessions.filter(({ User, db }) => User === name || db === name)) {
      await root.query('KILL ?', [id]).catch((error) => {
        if (error.code !== 'ER_NO_SUCH_THREAD') throw error;
      });
    }
    await root.query(`DROP USER IF EXISTS ?@'%'`, [name]);
    await root.query('DROP DATABASE IF EXISTS ??', [name]);
  } finally {
    await root.end();
  }
}
