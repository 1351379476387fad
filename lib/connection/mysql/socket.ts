import { connect, isIP, type NetConnectOpts, type Socket } from 'node:net';
import type { ConnectionOptions } from 'mysql2';

const readBuffer = Buffer.allocUnsafe(65_536);

type SocketOptions = Pick<
  ConnectionOptions,
  | 'socketPath'
  | 'host'
  | 'port'
  | 'localAddress'
  | 'enableKeepAlive'
  | 'keepAliveInitialDelay'
  | 'ssl'
>;

function targetOf(options: SocketOptions): NetConnectOpts {
  const { socketPath, host = 'localhost', port = 3306, localAddress = '' } = options;
  if (socketPath) return { path: socketPath };
  const family = isIP(localAddress);
  return {
    host,
    port,
    noDelay: true,
    keepAlive: options.enableKeepAlive ?? true,
    keepAliveInitialDelay: options.keepAliveInitialDelay,
    // A name may have addresses of both IP versions, and only one can be reached from this one.
    ...(family !== 0 && { localAddress, family }),
  };
}

/** It does not allocate 64 KiB for each read, as a plain socket does. */
function openLeanSocket(target: NetConnectOpts): Socket {
  const callback = (length: number): boolean => {
    // mysql2 keeps slices of what it is given.
    const chunk = Buffer.allocUnsafe(length);
    readBuffer.copy(chunk, 0, 0, length);
    socket.emit('data', chunk);
    return true;
  };
  const socket = connect({ ...target, onread: { buffer: readBuffer, callback } });
  return socket;
}

/** Opens the socket for one connection. mysql2's own would ignore `localAddress`. */
export function openSocket(options: SocketOptions): Socket {
  const { ssl, socketPath, host = '' } = options;
  if (!ssl) return openLeanSocket(targetOf(options));
  // TLS takes over the socket's reading.
  const socket = connect(targetOf(options));
  // For an IP host, mysql2 gives Node no name to check the certificate against. Node then takes the
  // socket's `_host`, which it sets only when it looks a name up, and failing that `localhost`.
  // Checking after the connect instead would be too late: the login has been sent by then.
  return isIP(host) && !socketPath ? Object.assign(socket, { _host: host }) : socket;
}
