import { once } from 'node:events';
import { connect } from 'node:net';
import { anyPair, runLoad } from './load.js';

/** Bare keep-alive sockets: the client shares two cores with app and server, so it must be light. */
export async function runHttpLoad(port, callers, durationMs) {
  const sockets = Array.from({ length: callers }, () =>
    connect({ port, host: '127.0.0.1', noDelay: true }),
  );
  await Promise.all(sockets.map((socket) => once(socket, 'connect')));
  const transferOver = (socket) => {
    let settle;
    socket.on('data', (reply) => settle(reply.includes(' 201 ')));
    return () =>
      new Promise((resolve, reject) => {
        settle = (isCreated) => (isCreated ? resolve() : reject(new Error('The transfer failed.')));
        socket.write(
          `POST /${anyPair().join('/')} HTTP/1.1\r\nHost: bank\r\nContent-Length: 0\r\n\r\n`,
        );
      });
  };
  const result = await runLoad((caller) => transferOver(sockets[caller]), callers, durationMs);
  for (const socket of sockets) socket.destroy();
  return result;
}
