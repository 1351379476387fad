import type { EndpointSettings } from '../../config/settings.js';
import { classifyConnectError } from '../../errors/classify-connect-error.js';
import { classifyStatementError } from '../../errors/classify-statement-error.js';
import { ConnectionError } from '../../errors/connection-errors.js';
import type { DriverError } from '../../errors/driver-error.js';
import type { ServerAddress } from '../../support/events/events.js';
import { onAbort } from '../../support/timing/cancel-token.js';
import { clearTimeout, setTimeout } from '../../support/timing/clock.js';
import { Connection, type ConnectionOwner } from './connection.js';

export function addressOf(endpoint: EndpointSettings): ServerAddress {
  const { socketPath, host = 'localhost', port = 3306, database } = endpoint;
  return socketPath ? { host: socketPath, port: undefined, database } : { host, port, database };
}

export function describeEndpoint(endpoint: EndpointSettings): string {
  const { host, port } = addressOf(endpoint);
  return port === undefined ? host : `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

function unowned(translate: ConnectionOwner['translate']): ConnectionOwner {
  return { translate, stopStatement: () => {}, ended: () => {} };
}

const BEFORE_FIRST_USE = unowned((error) =>
  classifyStatementError(error, {
    flavour: 'mysql',
    serverIsReadOnly: false,
    readOnlyRequested: true,
    lockLimitRequested: false,
  }),
);

async function passwordFor(endpoint: EndpointSettings): Promise<string | undefined> {
  if (typeof endpoint.password !== 'function') return endpoint.password;
  let password: unknown;
  try {
    password = await endpoint.password();
  } catch (cause) {
    throw new ConnectionError('The connection.password function failed.', {
      cause,
      transient: true,
    });
  }
  if (typeof password === 'string') return password;
  throw new ConnectionError(`The connection.password function gave ${typeof password}, no string.`);
}

/**
 * Connects and runs `prepare`, all within `connectTimeout`. The host name is resolved anew each
 * time. On any failure the socket is closed.
 */
export async function openConnection<Result>(
  endpoint: EndpointSettings,
  signal: AbortSignal,
  prepare: (connection: Connection) => Promise<Result>,
): Promise<Result> {
  const address = describeEndpoint(endpoint);
  let connection: Connection | undefined;
  let gaveUp = false;
  let giveUp!: (reason: unknown) => void;
  const givenUp = new Promise<never>((_, reject) => (giveUp = reject));

  const open = async (): Promise<Result> => {
    const password = await passwordFor(endpoint);
    if (gaveUp) return givenUp;
    const owner = unowned((error) => classifyConnectError(error, address));
    try {
      connection = new Connection({ ...endpoint, password, connectTimeout: 0 }, owner);
    } catch (error) {
      throw classifyConnectError(error as DriverError, address);
    }
    await connection.handshake;
    connection.owner = BEFORE_FIRST_USE;
    return prepare(connection);
  };

  const timer = setTimeout(() => {
    const message = `Cannot connect to ${address}: not ready within ${endpoint.connectTimeout} ms.`;
    giveUp(new ConnectionError(message, { code: 'ETIMEDOUT', transient: true }));
  }, endpoint.connectTimeout);
  const stopListening = onAbort(signal, giveUp);
  try {
    return await Promise.race([givenUp, open()]);
  } catch (error) {
    gaveUp = true;
    connection?.close(error);
    throw error;
  } finally {
    clearTimeout(timer);
    stopListening();
  }
}
