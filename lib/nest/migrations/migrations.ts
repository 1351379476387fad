import type { Kysely } from 'kysely';
import { duration } from '../../config/fields.js';
import { Propagation } from '../../config/transaction-options.js';
import { Database } from '../../dialect/database.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { type ErrorSummary, summarizeError } from '../../errors/summary.js';
import { startDeadline } from '../../support/timing/deadline-timer.js';
import { withQueryOptions } from '../../transaction/query-options.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { checkOptions, refuseInsideUnit } from './checks.js';
import { readHistory } from './history.js';
import { loadMigrations } from './load-migrations.js';
import { runMigrations } from './migration-run.js';
import { type Goal, isUpToDate } from './plan.js';

/** One migration, and whether it is applied. */
export interface MigrationStatus {
  /** The file's name without its extension, or the provider's key. */
  readonly name: string;
  /**
   * `unfinished` is being applied or reverted, or stopped part-way. `unknown` is applied but not
   * among this app's migrations, as when a newer release has run.
   */
  readonly state: 'applied' | 'pending' | 'unfinished' | 'unknown';
  /** Undefined while the history has no row for it. */
  readonly appliedAt: Date | undefined;
}

/** A result as Terminus takes it. `error` stands in for `pending` where that could not be read. */
export type MigrationsHealth<Key extends string> = Record<
  Key,
  { status: 'up' | 'down'; pending?: string[]; error?: ErrorSummary['kind'] }
>;

/**
 * Runs and reports the migrations of one database. Each method that runs some resolves to their
 * names, in the order in which they ran.
 *
 * @example
 * constructor(private readonly migrations: Migrations) {}
 */
export class Migrations {
  readonly #manager: TransactionManager;
  /** Without the app's plugins: an old migration must not change its meaning with them. */
  readonly #db: Kysely<unknown>;

  /** @internal */
  constructor(manager: TransactionManager) {
    this.#manager = manager;
    this.#db = new Database<unknown>(manager).withoutPlugins();
  }

  /** Applies every pending migration. */
  latest(): Promise<string[]> {
    return this.#run('latest');
  }

  /** Applies the next pending migration. */
  up(): Promise<string[]> {
    return this.#run('up');
  }

  /** Reverts the last applied migration. */
  down(): Promise<string[]> {
    return this.#run('down');
  }

  /** Applies or reverts migrations until `name` is the last applied one. `null` reverts them all. */
  async to(name: string | null): Promise<string[]> {
    // An unset variable must not revert everything.
    if (typeof name !== 'string' && name !== null) {
      throw new DatabaseConfigError(["Migrations.to takes a migration's name, or null"]);
    }
    return this.#run({ to: name });
  }

  /** Every migration, in order. It takes no lock and changes nothing. */
  async status(): Promise<MigrationStatus[]> {
    const known = await loadMigrations(this.#manager.runtime.settings.migrations);
    const { applied, unfinished } = await readHistory(this.#db);
    const stateOf = (name: string): MigrationStatus['state'] => {
      if (!known.has(name)) return 'unknown';
      if (unfinished.has(name)) return 'unfinished';
      return applied.has(name) ? 'applied' : 'pending';
    };
    return [...new Set([...known.keys(), ...applied.keys()])]
      .sort()
      .map((name) => ({ name, state: stateOf(name), appliedAt: applied.get(name) }));
  }

  /**
   * Down while a migration is pending or unfinished, or the database gives no answer within `timeout` ms.
   *
   * @example
   * this.health.check([() => this.migrations.pendingCheck('migrations')]);
   */
  async pendingCheck<Key extends string>(
    key: Key,
    options: { timeout?: number } = {},
  ): Promise<MigrationsHealth<Key>> {
    const { timeout = 1_000 } = checkOptions('pendingCheck', { timeout: duration }, options);
    const reply = (health: MigrationsHealth<Key>[Key]): MigrationsHealth<Key> =>
      ({ [key]: health }) as MigrationsHealth<Key>;
    const controller = new AbortController();
    const { signal } = controller;
    let cancelDeadline: (() => void) | undefined;
    try {
      const known = await loadMigrations(this.#manager.runtime.settings.migrations);
      cancelDeadline = startDeadline(timeout, () => controller.abort());
      // Outside the request's unit of work, if it has one, which the timeout would abort.
      const { applied, unfinished } = await this.#manager.run(
        () => withQueryOptions({ signal }, () => readHistory(this.#db)),
        { propagation: Propagation.NotSupported },
      );
      const pending = [...known.keys()].filter(
        (name) => !applied.has(name) || unfinished.has(name),
      );
      return reply({ status: pending.length > 0 ? 'down' : 'up', pending });
    } catch (error) {
      const kind = signal.aborted ? 'query-timeout' : summarizeError(error).kind;
      return reply({ status: 'down', error: kind });
    } finally {
      cancelDeadline?.();
    }
  }

  /** @internal With nothing pending it takes no lock, so a restart never waits for a newer release. */
  async runAtStart(): Promise<void> {
    const known = await loadMigrations(this.#manager.runtime.settings.migrations);
    if (!isUpToDate(known, await readHistory(this.#db))) await this.#run('start');
  }

  async #run(goal: Goal): Promise<string[]> {
    refuseInsideUnit('Migrations');
    return runMigrations(this.#manager.runtime, this.#db, goal);
  }
}
