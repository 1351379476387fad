import type { Duplex } from 'node:stream';
import mysql from 'mysql2';
import type { Credentials } from '../../config/options.js';
import type { DriverError } from '../../errors/driver-error.js';
import type { Quoter, RawQuery } from '../../support/sql/statement.js';
import { ExactValues } from './exact-values.js';
import { readLocalFile } from './local-file.js';

/** The flags that the server sends with each answer. An error leaves them as they were. */
export const Status = {
  InTransaction: 0x1,
  Autocommit: 0x2,
  NoBackslashEscapes: 0x200,
  SessionStateChanged: 0x4000,
} as const;

const CLIENT_QUERY_ATTRIBUTES = 0x800_0000;
const NO_BYTES = Buffer.alloc(0);

/** The members that mysql2 has but leaves out of its typings. */
interface RawConnection extends mysql.Connection {
  readonly stream: Duplex & { readonly bytesRead?: number };
  readonly serverCapabilityFlags: number;
  readonly config: mysql.ConnectionOptions & { readonly clientFlags: number };
  readonly serverStatus: number;
}

type Answered = (error: DriverError | null, result?: unknown, fields?: unknown) => void;

type QueryCommand = new (options: mysql.QueryOptions, answered: Answered) => mysql.QueryOptions;

let Query: QueryCommand | undefined;

/** mysql2's `query` takes a ready command. From options it builds one slowly, by spreading them. */
function createCommand(options: mysql.QueryOptions, answered: Answered): mysql.QueryOptions {
  const driver = mysql as unknown as { createQuery(...args: unknown[]): object };
  // Before mysql2 3.27, the connection's config is a required argument.
  Query ??= driver.createQuery('', [], undefined, {}).constructor as QueryCommand;
  return new Query(options, answered);
}

export interface DriverListener {
  /** The command in flight was answered. */
  answered(error: DriverError | null, result?: unknown): void;
  /** The socket is gone, with or without a command in flight. It may be called more than once. */
  lost(error: DriverError): void;
}

/** A mysql2 connection that carries one command at a time. */
export class DriverConnection implements Quoter {
  readonly #raw: RawConnection;
  readonly #answered: DriverListener['answered'];
  readonly #values: ExactValues;
  readonly #answeredWithValues = (
    error: DriverError | null,
    result?: unknown,
    fields?: unknown,
  ): void => {
    try {
      if (!error && fields) this.#values.convertResult(result, fields);
    } catch (conversionError) {
      return this.#answered(conversionError as DriverError);
    }
    this.#answered(error, result);
  };

  /** The end of the handshake is the first answer. */
  constructor(options: mysql.ConnectionOptions, listener: DriverListener) {
    this.#answered = (error, result) => listener.answered(error, result);
    this.#values = new ExactValues(options);
    const { infileStreamFactory: open } = options;
    const localFiles = open && {
      infileStreamFactory: (path: string) => readLocalFile(open, path, this.#answered),
    };
    this.#raw = mysql.createConnection({
      ...options,
      ...this.#values.driverOptions,
      ...localFiles,
    }) as RawConnection;
    this.#raw.on('error', (error: DriverError) => listener.lost(error));
    // mysql2 goes on accepting commands between the server's FIN and the socket's close.
    this.#raw.on('end', () => listener.lost(closedByServer()));
    this.#raw.once('connect', () => listener.answered(null));
  }

  get status(): number {
    return this.#raw.serverStatus;
  }

  get threadId(): number {
    return this.#raw.threadId;
  }

  get login(): Credentials {
    const { user = '', password = '' } = this.#raw.config;
    return { user, password };
  }

  get backslashEscapes(): boolean {
    return (this.status & Status.NoBackslashEscapes) === 0;
  }

  /** What precedes a query's text: the command, and on MySQL 8 an empty list of attributes. */
  get queryHeaderBytes(): number {
    const { serverCapabilityFlags, config } = this.#raw;
    return serverCapabilityFlags & config.clientFlags & CLIENT_QUERY_ATTRIBUTES ? 3 : 1;
  }

  /** Undefined on a stream of the app's own that does not count. */
  get bytesRead(): number | undefined {
    return this.#raw.stream.bytesRead;
  }

  quote(value: string | Date | Buffer): string {
    return this.#raw.escape(value);
  }

  query(text: string): void {
    this.#raw.query(text, this.#answeredWithValues);
  }

  /** Like `query`, but every cell is a string or null, whatever the app's `typeCast` says. */
  queryAsText(text: string): void {
    this.#raw.query({ sql: text, typeCast: (field) => field.string('utf8') }, this.#answered);
  }

  /** Like `query`, but mysql2 alone reads the values, and `raw` gets its whole answer. */
  queryRaw(text: string, raw: RawQuery): void {
    const { infileStreamFactory } = this.#raw.config;
    const options = Object.assign({ sql: text, infileStreamFactory }, raw.options);
    this.#raw.query(
      createCommand(options, (error, result, fields) => {
        raw.result = result;
        raw.fields = fields;
        this.#answered(error, result);
      }),
    );
  }

  /** Like `query`, but rows are handed over one by one and not kept. */
  queryRows(text: string, raw: RawQuery | undefined, onRow: (row: unknown) => void): void {
    let failure: DriverError | null = null;
    let convert: ((row: unknown) => void) | undefined;
    let answer: unknown = [];
    this.#raw
      .query({ ...raw?.options, sql: text })
      .on('fields', (fields: unknown) => {
        if (raw) raw.fields = fields;
        const converter = fields && !raw ? this.#values.rowConverter(fields) : undefined;
        convert = fields ? (converter ?? (() => {})) : undefined;
      })
      .on('result', (result: unknown) => {
        if (!convert) return void (answer = result);
        try {
          convert(result);
        } catch (error) {
          failure ??= error as DriverError;
        }
        if (!failure) onRow(result);
      })
      .on('error', (error: DriverError) => (failure = error))
      .on('end', () => this.#answered(failure, answer));
  }

  ping(): void {
    this.#raw.ping(this.#answered);
  }

  reset(): void {
    this.#raw.reset(this.#answered);
  }

  pause(): void {
    this.#raw.pause();
  }

  resume(): void {
    this.#raw.resume();
  }

  /** A paused socket is not watched. An empty write sends nothing, but fails if it was reset. */
  checkSocket(): void {
    this.#raw.stream.write(NO_BYTES);
  }

  /** Says goodbye without waiting for the server, which may never answer. */
  quit(): void {
    const socket = this.#raw.stream;
    this.#raw.end();
    socket.end(() => socket.destroy());
  }

  /** mysql2's own `destroy` only half-closes, and so never frees a silent socket. */
  destroy(): void {
    this.#raw.stream.destroy();
  }
}

function closedByServer(): DriverError {
  const error = new Error('The server closed the connection.');
  return Object.assign(error, { code: 'PROTOCOL_CONNECTION_LOST', fatal: true });
}
