import { Readable } from 'node:stream';
import { InvalidInputError } from '../../errors/input-errors.js';

/** The app's `infileStreamFactory` or its stream has failed. That is no fault of the database. */
export class LocalFileError extends Error {
  readonly error: InvalidInputError;

  constructor(
    cause: unknown,
    readonly isPartlySent: boolean,
  ) {
    const message =
      'The file for LOAD DATA LOCAL could not be read: connection.infileStreamFactory or its ' +
      'stream failed. The cause of this error says why.';
    super(message);
    this.error = new InvalidInputError(message, { cause });
  }
}

/**
 * The app's file, as mysql2 needs it. mysql2 takes a factory that throws for a broken connection,
 * and ends the file normally when its stream fails, so that the server loads what it has so far.
 * `onPartlySent` comes first in that case, and must close the connection.
 */
export function readLocalFile(
  open: (path: string) => AsyncIterable<string | Uint8Array>,
  path: string,
  onPartlySent: (error: LocalFileError) => void,
): Readable {
  async function* chunks(): AsyncGenerator<Buffer> {
    let isPartlySent = false;
    try {
      for await (const chunk of open(path)) {
        const bytes = Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk);
        // An empty packet would end the file.
        if (bytes.length === 0) continue;
        isPartlySent = true;
        yield bytes;
      }
    } catch (cause) {
      const error = new LocalFileError(cause, isPartlySent);
      if (isPartlySent) onPartlySent(error);
      throw error;
    }
  }
  return Readable.from(chunks());
}
