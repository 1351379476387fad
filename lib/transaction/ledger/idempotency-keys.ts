import type { TransactionOptions } from '../../config/transaction-options.js';
import { decodeValue, encodeValue, fingerprintOf } from '../../support/encoding/value-codec.js';
import { InvalidInputError } from '../../errors/input-errors.js';
import { UniqueViolationError } from '../../errors/query-errors.js';
import { IdempotencyConflictError } from '../../errors/transaction-errors.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { currentContext, scopeOf } from '../state/context.js';
import type { TransactionScope } from '../state/transaction-scope.js';
import { executeInScope } from '../statements/transaction-statement.js';
import { LedgerTable } from './ledger-table.js';
import { IDEMPOTENCY_KEYS } from './tables.js';

const LONGEST_KEY_BYTES = 255;

interface StoredKey {
  readonly isExpired: '0' | '1';
  readonly isSame: '0' | '1';
  readonly result: string | null;
}

function keyBytes(key: unknown): Buffer {
  const bytes = Buffer.from(typeof key === 'string' ? key : '');
  // Lone surrogates all become the same bytes, so two such keys would be taken for one.
  if (bytes.length > 0 && bytes.length <= LONGEST_KEY_BYTES && bytes.toString() === key)
    return bytes;
  throw new InvalidInputError(
    `An idempotency key must be well-formed text of 1 to ${LONGEST_KEY_BYTES} bytes in UTF-8.`,
  );
}

/** Remembers each key with its result, in the transaction that did the work. */
export class IdempotencyKeys {
  readonly #runtime: Runtime;
  readonly #table: LedgerTable;

  constructor(runtime: Runtime) {
    const ms = runtime.settings.transactions.idempotencyRetentionMs;
    this.#runtime = runtime;
    this.#table = new LedgerTable(runtime, IDEMPOTENCY_KEYS, { ms });
  }

  /** Wraps a transaction's code so that it runs only if its key is new, and else gives the first result. */
  guard<Result>(
    work: () => Result | Promise<Result>,
    options: TransactionOptions,
  ): () => Promise<Result> {
    const key = keyBytes(options.idempotencyKey);
    const fingerprint = fingerprintOf(options.idempotencyFingerprint, 'idempotencyFingerprint');
    return async () => {
      const scope = scopeOf(currentContext(), this.#runtime)!;
      // A retry after a lost commit would find the key, but the first run's hooks would be lost.
      scope.transaction.verifiesCommit = true;
      const stored = await this.#claim(scope, key, fingerprint);
      if (stored !== undefined) return decodeValue(stored) as Result;
      const result = await work();
      const encoded = Buffer.from(
        encodeValue(result, 'The result of a unit with an idempotencyKey'),
      );
      await this.#execute(
        scope,
        `update ${this.#table.name} set result = ? where idempotency_key = ?`,
        [encoded, key],
      );
      return result;
    };
  }

  /** Takes the key, or gives its stored result. A rival waits here for the holder's transaction. */
  async #claim(
    scope: TransactionScope,
    key: Buffer,
    fingerprint: Buffer,
  ): Promise<string | undefined> {
    const { name, expiry } = this.#table;
    const insert = `insert into ${name} (idempotency_key, fingerprint, expires_at) values (?, ?, ${expiry})`;
    try {
      await this.#table.use(() => this.#execute(scope, insert, [key, fingerprint]));
      return undefined;
    } catch (error) {
      if (!(error instanceof UniqueViolationError)) throw error;
    }
    // A locking read sees the row even if it is newer than this transaction's snapshot. It shares
    // the lock, as rivals do after their failed insert; TiDB has no shared locks.
    const isTidb = scope.transaction.session?.facts.flavour === 'tidb';
    const rows = await this.#execute(
      scope,
      'select expires_at < utc_timestamp(3) as isExpired, fingerprint = ? as isSame, result ' +
        `from ${name} where idempotency_key = ? ${isTidb ? 'for update' : 'lock in share mode'}`,
      [fingerprint, key],
    );
    const stored = rows[0] as StoredKey | undefined;
    // Where a failed insert keeps no lock, the row can be pruned in between.
    if (!stored) return this.#claim(scope, key, fingerprint);
    if (stored.result === null) {
      throw new IdempotencyConflictError(
        'The idempotency key is in use by a transaction around this one.',
      );
    }
    if (stored.isExpired === '1') {
      await this.#execute(scope, `delete from ${name} where idempotency_key = ?`, [key]);
      return this.#claim(scope, key, fingerprint);
    }
    if (stored.isSame === '1') return stored.result;
    throw new IdempotencyConflictError(
      'The idempotency key was already used for a different request.',
    );
  }

  async #execute(scope: TransactionScope, sql: string, parameters: unknown[]): Promise<unknown[]> {
    return (await executeInScope(scope, this.#table.statement(sql, parameters))).rows;
  }
}
