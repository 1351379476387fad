import { DatabaseError } from '../../errors/database-error.js';
import { StatementRefusedError } from '../../errors/input-errors.js';
import { QueryTimeoutError } from '../../errors/query-errors.js';

export function notSupported(what: string, advice: string): StatementRefusedError {
  return new StatementRefusedError(`${what} is not supported through mysql2Pool; ${advice}.`);
}

/** TypeORM makes its own message from this text, and drops only a leading `Error: `. */
const TO_STRING: PropertyDescriptor = {
  value(this: Error): string {
    return `Error: ${this.message}`;
  },
  writable: true,
  configurable: true,
};

/** Readies an error for a layer that expects one of mysql2's. */
export function forLayer(error: unknown): unknown {
  if (!(error instanceof DatabaseError)) return error;
  if ('sqlMessage' in error) return error;
  Object.defineProperty(error, 'toString', TO_STRING);
  if (error instanceof QueryTimeoutError && error.errno === undefined) {
    Object.assign(error, { code: 'PROTOCOL_SEQUENCE_TIMEOUT' });
  }
  if (error.sqlState !== undefined && error.kind !== 'connection') {
    return Object.assign(error, { sqlMessage: error.message });
  }
  // Knex writes the SQL and its values into the message. This package's own messages are known to
  // hold no values, and so reach logs and HTTP replies.
  const { message } = error;
  return Object.defineProperty(error, 'message', { get: () => message, set: () => {} });
}
