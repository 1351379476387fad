import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'mysql2';
import { isLoopback } from '../../config/loopback.js';
import type { EndpointSettings } from '../../config/settings.js';
import { classifyConnectError } from '../../errors/classify-connect-error.js';
import { classifyStatementError } from '../../errors/classify-statement-error.js';
import { ConnectionError } from '../../errors/connection-errors.js';
import type { DriverError } from '../../errors/driver-error.js';
import { flavourOfVersion } from '../../errors/flavour.js';
import type { Handshake, LoginAttempt } from '../../errors/login-advice.js';
import type { ServerAddress } from '../../support/events/events.js';
import { onAbort } from '../../support/timing/cancel-token.js';
import { startDeadline } from '../../support/timing/deadline-timer.js';
import { Connection, type ConnectionOwner } from './connection.js';
import { credentialsFor } from './credentials.js';
import { observeHandshake } from './handshake.js';
import { noteLogin } from './password-cache.js';
import { openSocket } from './socket.js';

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

function ownerDuringSetUp({ version }: Handshake): ConnectionOwner {
  const flavour = flavourOfVersion(version);
  return unowned((error) =>
    classifyStatementError(error, {
      flavour,
      serverIsReadOnly: false,
      readOnlyRequested: true,
      lockLimitRequested: false,
    }),
  );
}

async function driverOptionsFor(
  endpoint: EndpointSettings,
  handshake: Handshake,
): Promise<ConnectionOptions> {
  const {
    credentials: _credentials,
    password: _password,
    sessionTimezone: _zone,
    ...options
  } = endpoint;
  const stream = (driverArguments: unknown): Duplex => {
    const socket: Duplex = options.stream ? options.stream(driverArguments) : openSocket(options);
    observeHandshake(socket, handshake);
    return socket;
  };
  return { ...options, ...(await credentialsFor(endpoint)), stream, connectTimeout: 0 };
}

/**
 * Connects and runs `prepare`, all within `connectTimeout`. The host name is resolved anew each
 * time. On any failure the socket is closed. `endpoint` must be one of the settings' own, not a
 * copy, for its warnings to be reported.
 */
export async function openConnection<Result>(
  endpoint: EndpointSettings,
  signal: AbortSignal,
  prepare: (connection: Connection, login: LoginAttempt) => Promise<Result>,
  connectAttributes = endpoint.connectAttributes,
): Promise<Result> {
  const address = describeEndpoint(endpoint);
  let connection: Connection | undefined;
  let gaveUp = false;
  let giveUp!: (reason: unknown) => void;
  const givenUp = new Promise<never>((_, reject) => (giveUp = reject));

  const open = async (): Promise<Result> => {
    const handshake: Handshake = { version: '', offersTls: false, passwordCheck: undefined };
    const options = await driverOptionsFor({ ...endpoint, connectAttributes }, handshake);
    if (gaveUp) return givenUp;
    const attempt: LoginAttempt = {
      handshake,
      isSecure: Boolean(endpoint.ssl ?? endpoint.socketPath),
      isLoopback: isLoopback(endpoint),
      hasOwnCa: endpoint.ssl?.ca !== undefined,
      hasPinnedKey: endpoint.serverPublicKey !== undefined,
    };
    const owner = unowned((error) => classifyConnectError(error, address, attempt));
    try {
      connection = new Connection(options, owner);
    } catch (error) {
      throw classifyConnectError(error as DriverError, address, attempt);
    }
    await connection.handshake;
    noteLogin(endpoint, attempt);
    connection.owner = ownerDuringSetUp(handshake);
    return prepare(connection, attempt);
  };

  const clearDeadline = startDeadline(endpoint.connectTimeout, () => {
    const message = `Cannot connect to ${address}: not ready within ${endpoint.connectTimeout} ms.`;
    giveUp(new ConnectionError(message, { code: 'ETIMEDOUT', transient: true }));
  });
  const stopListening = onAbort(signal, giveUp);
  try {
    return await Promise.race([givenUp, open()]);
  } catch (error) {
    gaveUp = true;
    connection?.close(error);
    throw error;
  } finally {
    clearDeadline();
    stopListening();
  }
}
