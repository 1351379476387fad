import type { Runtime } from '../../connection/runtime/runtime.js';
import { needsOwnConnection, needsTransaction } from '../../errors/refusals.js';
import type { ConnectionEffect } from '../../support/sql/connection-effect.js';
import type { Statement } from '../../support/sql/statement.js';

const CONSEQUENCES = {
  'no-lasting-effect': 'has no lasting effect, as the next statement may use another connection',
  'needs-earlier-statement':
    'may not see your earlier statement, as it can run on any connection of the pool',
};

const warnedOf = new WeakMap<Runtime, Set<string>>();

/**
 * For a statement that borrows a connection for itself alone. It is refused if its answer would be
 * false. If it only does less than its author is likely to expect, there is one warning.
 */
export function checkConnectionEffect(runtime: Runtime, statement: Statement): void {
  const { kind, verb, connectionEffect } = statement.template;
  if ((kind === 'transaction' || kind === 'savepoint') && verb !== 'xa') {
    throw runtime.reporter.attribute(needsTransaction(verb), statement);
  }
  if (!connectionEffect || namesOwnDatabase(runtime, connectionEffect)) return;
  const { name, whenAlone } = connectionEffect;
  if (whenAlone === 'false-answer') {
    throw runtime.reporter.attribute(needsOwnConnection(name), statement);
  }
  const advice = 'Run the statements that belong together inside db.connection() or a transaction.';
  warnOnce(runtime, name, whenAlone, `outside a transaction ${CONSEQUENCES[whenAlone]}. ${advice}`);
}

/** For a connection that was released after one statement, as another query layer does it. */
export function warnOfReleasedEffect(runtime: Runtime, effect: ConnectionEffect): void {
  if (namesOwnDatabase(runtime, effect)) return;
  const { name, whenAlone } = effect;
  const code = whenAlone === 'false-answer' ? 'no-lasting-effect' : whenAlone;
  const advice = 'Run the statements that belong together on one connection or in a transaction.';
  warnOnce(runtime, name, code, `alone on a borrowed connection ${CONSEQUENCES[code]}. ${advice}`);
}

/** A USE of the database that every connection starts in changes nothing. */
function namesOwnDatabase({ settings }: Runtime, { database }: ConnectionEffect): boolean {
  return database !== undefined && database === settings.endpoints[0].database;
}

function warnOnce(
  runtime: Runtime,
  name: string,
  code: keyof typeof CONSEQUENCES,
  text: string,
): void {
  const names = warnedOf.get(runtime) ?? new Set();
  if (names.has(name)) return;
  warnedOf.set(runtime, names.add(name));
  runtime.events.emit({ type: 'warning', pool: runtime.name, code, message: `${name} ${text}` });
}
