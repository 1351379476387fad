import { StatementRefusedError } from '../../errors/input-errors.js';

const MOST_BYTES_PER_CODE_UNIT = 3;

/** For a larger statement the server drops the connection, which looks like a fault to retry. */
export function assertFitsPacket(text: string, headerBytes: number, limit: number): void {
  if (headerBytes + text.length * MOST_BYTES_PER_CODE_UNIT < limit) return;
  const bytes = headerBytes + Buffer.byteLength(text);
  if (bytes < limit) return;
  throw new StatementRefusedError(
    `The statement takes ${bytes} bytes, and the server's max_allowed_packet is ${limit}. ` +
      'Split it, or raise the limit.',
    { code: 'ER_NET_PACKET_TOO_LARGE', errno: 1153 },
  );
}
