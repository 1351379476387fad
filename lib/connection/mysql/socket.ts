import { connect, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'mysql2';
import { setImmediate } from '../../support/timing/clock.js';

const readBuffer = Buffer.allocUnsafe(65_536);
let corked: Duplex[] = [];

/**
 * Holds what is written next until the event loop has read all that has arrived. Running the app's
 * code for several answers and then sending back to back takes less CPU than taking turns.
 */
export function sendWithBatch(socket: Duplex): void {
  socket.cork();
  if (corked.push(socket) === 1) setImmediate(sendBatch);
}

function sendBatch(): void {
  const sockets = corked;
  corked = [];
  for (const socket of sockets) socket.uncork();
}

/** Gives mysql2 a socket that does not allocate 64 KiB for each read, where it would open a plain one. */
export function withLeanSocket(options: ConnectionOptions): ConnectionOptions {
  // TLS takes over the socket's reading.
  if (options.stream || options.ssl) return options;
  const { socketPath, host = 'localhost', port = 3306, enableKeepAlive = true } = options;
  const address = socketPath
    ? { path: socketPath }
    : {
        host,
        port,
        noDelay: true,
        keepAlive: enableKeepAlive,
        keepAliveInitialDelay: options.keepAliveInitialDelay,
      };

  const stream = (): Socket => {
    const callback = (length: number): boolean => {
      // mysql2 keeps slices of what it is given.
      const chunk = Buffer.allocUnsafe(length);
      readBuffer.copy(chunk, 0, 0, length);
      socket.emit('data', chunk);
      return true;
    };
    const socket = connect({ ...address, onread: { buffer: readBuffer, callback } });
    return socket;
  };
  return { ...options, stream };
}
