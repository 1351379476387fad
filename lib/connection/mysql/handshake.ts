import type { Duplex } from 'node:stream';
import type { Handshake } from '../../errors/login-advice.js';

const HEADER_BYTES = 4;
const Marker = { Ok: 0x00, MoreData: 0x01, Greeting: 0x0a, Error: 0xff } as const;
/** Between a greeting's version and its capabilities: a NUL, the id, eight random bytes, a NUL. */
const BYTES_BEFORE_CAPABILITIES = 14;
const CAN_USE_TLS = 0x800;
const PASSWORD_CHECKS: Readonly<Record<number, Handshake['passwordCheck']>> = {
  3: 'cached',
  4: 'full',
};

function readGreeting(body: Buffer, handshake: Handshake): void {
  const versionEnd = body.indexOf(0);
  const capabilitiesAt = versionEnd + BYTES_BEFORE_CAPABILITIES;
  if (versionEnd < 0 || capabilitiesAt + 2 > body.length) return;
  handshake.version = body.toString('latin1', 1, versionEnd);
  handshake.offersTls = (body.readUInt16LE(capabilitiesAt) & CAN_USE_TLS) !== 0;
}

/**
 * Fills in `handshake` from what the server sends, as mysql2 keeps that to itself when a login
 * fails. It must be called before mysql2 gets the socket. It stops listening when the login ends,
 * and TLS hides all but the greeting.
 */
export function observeHandshake(socket: Duplex, handshake: Handshake): void {
  let unread: Buffer = Buffer.alloc(0);
  socket.on('data', function read(chunk: Buffer): void {
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= HEADER_BYTES) {
      const end = HEADER_BYTES + unread.readUIntLE(0, 3);
      if (unread.length < end) return;
      const body = unread.subarray(HEADER_BYTES, end);
      unread = unread.subarray(end);
      const [marker, status = 0] = body;
      if (marker === Marker.Ok || marker === Marker.Error) return void socket.off('data', read);
      if (marker === Marker.Greeting) readGreeting(body, handshake);
      if (marker === Marker.MoreData && body.length === 2) {
        handshake.passwordCheck = PASSWORD_CHECKS[status];
      }
    }
  });
}
