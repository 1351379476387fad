export interface Command {
  /** Counts the proxy's connections from 1, in the order they were accepted. */
  link: number;
  type: 'query' | 'ping' | 'reset' | 'quit' | 'other';
  /** Empty unless the command is a query. */
  sql: string;
}

export interface ServerError {
  errno: number;
  sqlState: string;
  message: string;
}

/** What a client sends in one go. `raw` is the rest of a login, or anything encrypted. */
export interface Message {
  kind: 'login' | 'command' | 'raw';
  bytes: Buffer;
  /** The sequence number that the reply starts with. */
  replySequence: number;
}

const HEADER = 4;
const MAX_PAYLOAD = 0xff_ffff;
const CLIENT_COMPRESS = 0x20;
const CLIENT_SSL = 0x800;
const COMMAND_TYPES: Record<number, Command['type']> = {
  0x01: 'quit',
  0x03: 'query',
  0x0e: 'ping',
  0x1f: 'reset',
};

/** Cuts a client's byte stream into messages, however TCP has split it. */
export class MessageReader {
  #chunks: Buffer[] = [];
  #size = 0;
  #needed = HEADER;
  #loginSeen = false;
  #opaque = false;

  *read(chunk: Buffer): Generator<Message> {
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    while (this.#size >= (this.#opaque ? 1 : this.#needed)) {
      const buffer = this.#chunks.length === 1 ? this.#chunks[0]! : Buffer.concat(this.#chunks);
      const { end, replySequence } = this.#opaque
        ? { end: buffer.length, replySequence: 0 }
        : measure(buffer);
      if (end > buffer.length) {
        this.#chunks = [buffer];
        this.#needed = end;
        return;
      }
      this.#chunks = end < buffer.length ? [buffer.subarray(end)] : [];
      this.#size -= end;
      this.#needed = HEADER;
      const bytes = buffer.subarray(0, end);
      yield { kind: this.#kindOf(bytes), bytes, replySequence };
    }
  }

  #kindOf(bytes: Buffer): Message['kind'] {
    if (this.#opaque) return 'raw';
    if (this.#loginSeen) return bytes[3] === 0 ? 'command' : 'raw';
    this.#loginSeen = true;
    const capabilities = bytes.length >= HEADER + 2 ? bytes.readUInt16LE(HEADER) : 0;
    this.#opaque = (capabilities & (CLIENT_SSL | CLIENT_COMPRESS)) !== 0;
    return 'login';
  }
}

/** Where the first message ends, as far as can be told. A full packet continues in the next. */
function measure(buffer: Buffer) {
  for (let start = 0; ;) {
    if (buffer.length < start + HEADER) return { end: start + HEADER, replySequence: 0 };
    const length = buffer.readUIntLE(start, 3);
    const end = start + HEADER + length;
    if (length < MAX_PAYLOAD) return { end, replySequence: (buffer[start + 3]! + 1) % 256 };
    start = end;
  }
}

/** Reads a command from its first packet, so SQL is cut off at 16 MB. */
export function commandOf(link: number, bytes: Buffer): Command {
  const type = COMMAND_TYPES[bytes[HEADER]!] ?? 'other';
  if (type !== 'query') return { link, type, sql: '' };
  // Towards MySQL 8, an empty list of query attributes precedes the text.
  const start = HEADER + (bytes[HEADER + 1] === 0 && bytes[HEADER + 2] === 1 ? 3 : 1);
  return { link, type, sql: bytes.toString('utf8', start, HEADER + bytes.readUIntLE(0, 3)) };
}

export function errorPacket({ errno, sqlState, message }: ServerError, sequence: number): Buffer {
  const packet = Buffer.concat([Buffer.alloc(HEADER + 3), Buffer.from(`#${sqlState}${message}`)]);
  packet.writeUIntLE(packet.length - HEADER, 0, 3);
  packet[3] = sequence;
  packet[HEADER] = 0xff;
  packet.writeUInt16LE(errno, HEADER + 1);
  return packet;
}
