import { StatementRefusedError } from './input-errors.js';
import { ReadOnlyError } from './query-errors.js';

export function streamIsOpen(): StatementRefusedError {
  return new StatementRefusedError(
    'This connection is busy with a stream, and a statement would wait for it forever. Finish or ' +
      'leave the loop first, read in pages, or run one of the two with Propagation.NotSupported.',
  );
}

export function wouldEndTransaction(verb: string): StatementRefusedError {
  return new StatementRefusedError(
    `This ${verb.toUpperCase()} statement would end the transaction halfway, and so cannot run ` +
      'inside one. Run it outside the transaction.',
  );
}

export function writeInReadOnly(): ReadOnlyError {
  return new ReadOnlyError('Cannot write in a unit of work that is declared readOnly.');
}

export function needsOwnConnection(what: string): StatementRefusedError {
  return new StatementRefusedError(
    `${what} would report success and have no effect, as the next statement may use another ` +
      'connection. Run it and the statements that depend on it inside db.connection(), or ' +
      "through another query layer inside that layer's transaction.",
  );
}

export function needsTransaction(verb: string): StatementRefusedError {
  return new StatementRefusedError(
    `This ${verb.toUpperCase()} statement would have no effect, as the next statement may use ` +
      'another connection. Use a unit of work, db.transaction() or db.connection().',
  );
}
