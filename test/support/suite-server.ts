import { createConnection, type Connection } from 'mysql2/promise';
import { startServer, type Server, type ServerOptions } from '../../tools/server/index.js';

/** False on a server given by `TEST_MYSQL_URL`: a private one would be of another version. */
export const canStartServers = !process.env.TEST_MYSQL_URL;

/** Starts a server of the suite's flavour, for a test to kill or reconfigure. The test stops it. */
export function startPrivateServer(options: ServerOptions = {}): Promise<Server> {
  const flavour = (process.env.TEST_SERVER_FLAVOUR || undefined) as ServerOptions['flavour'];
  return startServer({ flavour, ...options });
}

/** Connects straight to the server. MySQL 8 needs its public key for a first login without TLS. */
export async function connectDirectly(url: string, database?: string): Promise<Connection> {
  const options = { uri: url, database, timezone: 'Z', allowPublicKeyRetrieval: true };
  const connection = await createConnection(options);
  // Tests kill servers and sessions on purpose; the next statement reports it.
  return connection.on('error', () => {});
}
