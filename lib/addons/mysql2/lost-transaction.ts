import { StatementRefusedError } from '../../errors/input-errors.js';
import type { Layer } from './layer.js';
import { transactionCommandOf } from './transaction-command.js';

// `dataSource.query` and `knex.raw` borrow a connection for each statement, BEGIN included.

const ADVICE = "Use @Transactional, or the query layer's own transaction method.";

const warned = new WeakSet<Layer>();

/** For a connection that was released right after its BEGIN. */
export function noteLostTransaction(layer: Layer): void {
  layer.hasLostTransaction = true;
  if (warned.has(layer)) return;
  warned.add(layer);
  const { name, events } = layer.manager.runtime;
  const message =
    'START TRANSACTION alone on a borrowed connection has no lasting effect, so the statements ' +
    `after it commit one by one. ${ADVICE}`;
  events.emit({ type: 'warning', pool: name, code: 'no-lasting-effect', message });
}

/** For a connection's first statement. An OK would tell its caller that the transaction had held. */
export function assertEndsNoLostTransaction(layer: Layer, sql: string): void {
  const type = layer.hasLostTransaction && transactionCommandOf(sql)?.type;
  if (type !== 'commit' && type !== 'rollback') return;
  layer.hasLostTransaction = false;
  throw new StatementRefusedError(
    `${type.toUpperCase()} has no transaction to end: the connection of its START TRANSACTION was ` +
      `released, and the statements since have committed one by one. ${ADVICE}`,
  );
}
