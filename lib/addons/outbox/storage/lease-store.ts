import type { QueryResult } from 'kysely';
import { isOn } from '../../../connection/mysql/server-facts.js';
import { internalStatement, type Statement } from '../../../support/sql/statement.js';
import type { TransactionScope } from '../../../transaction/state/transaction-scope.js';
import { executeInScope } from '../../../transaction/statements/transaction-statement.js';
import type { ClaimedMessage } from './claimer.js';
import { LATER, NOW } from './table.js';
import type { WorkerTable } from './worker-table.js';

const IS_HELD = '(id = ? and lease = ?)';
const WITHOUT_SNAPSHOT_CHECK = 'set statement innodb_snapshot_isolation = off for ';

export interface Release {
  readonly attempts: number;
  readonly delayMs: number;
  readonly isDead: boolean;
  /** Undefined keeps the last one. */
  readonly error: string | undefined;
}

const areHeld = (messages: readonly unknown[]): string => messages.map(() => IS_HELD).join(' or ');
const keysOf = (messages: readonly ClaimedMessage[]): Buffer[] =>
  messages.flatMap(({ id, lease }) => [id, lease]);

/**
 * Changes claimed messages. Each change names the lease, so it does nothing once another claim has
 * the message, and is safe to retry. The primary key is forced, as a scan would lock out inserts.
 */
export class LeaseStore {
  readonly #table: WorkerTable;
  readonly #byKey: string;
  readonly #signal: AbortSignal;

  constructor(table: WorkerTable, signal: AbortSignal) {
    this.#table = table;
    this.#byKey = `${table.name} force index (primary)`;
    this.#signal = signal;
  }

  /** Has a handler's transaction take its connection. */
  async connect(scope: TransactionScope): Promise<void> {
    await executeInScope(scope, statementIn(scope, 'select 1', []));
  }

  /** Deletes a message in its handler's transaction. False means that the lease was lost. */
  async deleteIn(
    scope: TransactionScope,
    message: ClaimedMessage,
    wasRenewed: boolean,
  ): Promise<boolean> {
    const sql = `delete from ${this.#table.name} where ${IS_HELD}`;
    let statement = statementIn(scope, sql, keysOf([message]));
    // MariaDB refuses to change a row that is newer than the snapshot, which a renewal makes it.
    const variables = scope.transaction.session?.facts.variables;
    if (wasRenewed && isOn(variables?.get('innodb_snapshot_isolation'))) {
      statement = withPrefix(WITHOUT_SNAPSHOT_CHECK, statement);
    }
    return (await executeInScope(scope, statement)).numAffectedRows === 1n;
  }

  async delete(messages: readonly ClaimedMessage[]): Promise<void> {
    const sql = `delete ${this.#table.name} from ${this.#byKey} where ${areHeld(messages)}`;
    await this.#execute(sql, keysOf(messages));
  }

  /** Extends the leases, and gives the messages whose lease was lost. */
  async renew(messages: readonly ClaimedMessage[], leaseMs: number): Promise<ClaimedMessage[]> {
    const [where, keys] = [`where ${areHeld(messages)}`, keysOf(messages)];
    const update = `update ${this.#byKey} set due_at = ${LATER} ${where}`;
    const { numAffectedRows } = await this.#execute(update, [leaseMs, ...keys]);
    if (Number(numAffectedRows) === messages.length) return [];
    const select = `select hex(concat(id, lease)) as hex from ${this.#byKey} ${where}`;
    const { rows } = await this.#execute(select, keys);
    const held = new Set((rows as { hex: string }[]).map(({ hex }) => hex.toLowerCase()));
    return messages.filter(
      ({ id, lease }) => !held.has(Buffer.concat([id, lease]).toString('hex')),
    );
  }

  /** Ends a lease and keeps the message. False means that the lease was already gone. */
  async release(message: ClaimedMessage, release: Release): Promise<boolean> {
    const { attempts, delayMs, isDead, error } = release;
    const { numAffectedRows } = await this.#execute(
      `update ${this.#table.name} set lease = null, attempts = ?, dead = ?, due_at = ${LATER}, ` +
        `last_error = coalesce(?, last_error) where ${IS_HELD}`,
      [attempts, isDead, Math.ceil(delayMs), error && Buffer.from(error), ...keysOf([message])],
    );
    return numAffectedRows === 1n;
  }

  /** Makes a topic's delayed messages, and those that wait for a retry, due now. */
  async skipDelays(topic: string): Promise<void> {
    await this.#execute(
      `update ${this.#table.name} set due_at = ${NOW}, ready_at = least(ready_at, ${NOW}) ` +
        `where dead = 0 and topic = ? and due_at > ${NOW} and lease is null`,
      [Buffer.from(topic)],
    );
  }

  /** Resolves once the server answers. */
  async ping(): Promise<void> {
    await this.#execute('select 1', []);
  }

  #execute(sql: string, parameters: unknown[]): Promise<QueryResult<unknown>> {
    return this.#table.execute(sql, parameters, this.#signal);
  }
}

function statementIn(scope: TransactionScope, sql: string, parameters: unknown[]): Statement {
  return internalStatement(sql, parameters, scope.transaction.runtime.settings.queryTimeoutMs);
}

/** The statement keeps its class, which the prefix does not change. */
function withPrefix(prefix: string, statement: Statement): Statement {
  const [first, ...rest] = statement.template.fragments;
  const template = { ...statement.template, fragments: [prefix + first!, ...rest] };
  return { ...statement, sql: prefix + statement.sql, template };
}
