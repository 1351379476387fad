import type { CompiledQuery } from 'kysely';
import { queryCanDisableOptions } from '../../config/driver-lookup.js';
import { InvalidInputError } from '../../errors/input-errors.js';
import type { RawQuery } from '../../support/sql/statement.js';
import { settlesByWallClock } from '../../support/timing/within.js';
import { withQueryOptions } from '../../transaction/query-options.js';
import {
  currentContext,
  isInsideUnit,
  type QueryOptions,
} from '../../transaction/state/context.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { notSupported } from './errors.js';
import { expandValues, preparedValues } from './expand-values.js';
import { format } from './format.js';
import { type Options, RESULT_OPTIONS } from './pool-options.js';

const QUERY_OPTIONS = [...RESULT_OPTIONS, 'timezone'];
const BIG_NUMBER_OPTIONS = ['supportBigNumbers', 'bigNumberStrings'] as const;
const REFUSED_QUERY_OPTIONS = Object.entries({
  namedPlaceholders: 'use ? placeholders',
  infileStreamFactory: 'set connection.infileStreamFactory in DatabaseModule',
  attributes: 'remove it',
});

/** A statement of another query layer. It takes the route of a compiled Kysely query. */
export type LayerQuery = CompiledQuery & { readonly raw: RawQuery };

/** The arguments of mysql2's `query` or `execute`. */
export interface Call {
  readonly method: 'query' | 'execute';
  /** The SQL, or an object with the SQL and options. */
  readonly input: unknown;
  readonly values: unknown;
}

/** Runs `work` under the call's own `timeout`, if it has one. */
export function withTimeoutOf<Result>({ input }: Call, work: () => Result): Result {
  const timeoutMs = (input as { timeout?: number } | undefined)?.timeout;
  return timeoutMs ? withQueryOptions({ timeoutMs }, work) : work();
}

/** In a context with these very options, a layer's own transactions have no time limit either. */
export const NO_TIME_LIMITS: QueryOptions = { timeoutMs: 0 };

/** One query layer's access to a database, with its options for values and results. */
export class Layer {
  readonly manager: TransactionManager;
  /** A connection was released right after its BEGIN, and no COMMIT or ROLLBACK has come since. */
  hasLostTransaction = false;
  readonly #resultOptions: Options;
  /** The connections' options that this mysql2 cannot turn off for one query. */
  readonly #alwaysOn: readonly string[];
  readonly #stringifyObjects: boolean;
  readonly #timezone: string;

  constructor(manager: TransactionManager, { stringifyObjects, ...own }: Options = {}) {
    const endpoint = manager.runtime.settings.endpoints[0]!;
    // The connections have other values for these three, which serve Kysely's exact parsing.
    const { dateStrings = false, jsonStrings = false, typeCast = true } = endpoint;
    this.manager = manager;
    this.#alwaysOn = queryCanDisableOptions()
      ? []
      : BIG_NUMBER_OPTIONS.filter((name) => endpoint[name]);
    this.#resultOptions = this.#overriding({ dateStrings, jsonStrings, typeCast, ...own });
    this.#stringifyObjects = Boolean(stringifyObjects ?? endpoint.stringifyObjects);
    this.#timezone = endpoint.timezone ?? 'local';
  }

  /** `scope` is where the statement would go. */
  compile(call: Call, scope: TransactionScope | undefined): LayerQuery {
    try {
      return this.#compile(call);
    } catch (error) {
      scope?.noteFailure(error, true, currentContext().attempt);
      throw error;
    }
  }

  #compile({ method, input, values }: Call): LayerQuery {
    const given = typeof input === 'object' && input !== null ? (input as Options) : undefined;
    const text = given ? given.sql : input;
    if (typeof text !== 'string') {
      throw new InvalidInputError(`${method} takes SQL as a string, or an object with sql.`);
    }
    const all = values === undefined ? given?.values : values;
    const options = given ? this.#optionsWith(given) : this.#resultOptions;
    const { sql, parameters } =
      method === 'query'
        ? expandValues(text, all, this.#stringifyObjects)
        : preparedValues(text, all);
    const raw: RawQuery = { options, result: undefined, fields: undefined };
    return { sql, parameters, raw } as LayerQuery;
  }

  format(sql: string, values: unknown): string {
    return format(sql, values, this.#timezone, this.#stringifyObjects);
  }

  /**
   * Nest closes TypeORM before this package, and a closed TypeORM takes no query. So it has to stay
   * open for the transactions that shutdown would wait for.
   */
  async runningTransactionsEnded(): Promise<void> {
    if (isInsideUnit(currentContext())) return;
    const { gate, settings } = this.manager.runtime;
    await settlesByWallClock(gate.interruptible.ended(), settings.shutdownTimeoutMs);
  }

  #optionsWith(given: Options): Options {
    for (const [name, advice] of REFUSED_QUERY_OPTIONS) {
      if (given[name]) throw notSupported(`The query option ${name}`, advice);
    }
    const defaults = this.#resultOptions;
    // A copy made by spreading is slow to add properties to.
    const options: Record<string, unknown> = Object.assign({}, defaults);
    for (const name of QUERY_OPTIONS) if (given[name] !== undefined) options[name] = given[name];
    // As in mysql2, only a function replaces a function.
    if (typeof defaults.typeCast === 'function' && typeof options.typeCast !== 'function') {
      options.typeCast = defaults.typeCast;
    }
    return this.#overriding(options);
  }

  /** Makes sure that what `options` turns off is off, whatever the connection has. */
  #overriding(options: Record<string, unknown>): Options {
    options.dateStrings ||= [];
    const ignored = this.#alwaysOn.find((name) => options[name] === false);
    if (ignored === undefined) return options;
    const advice = `upgrade mysql2 to 3.27, or set connection.${ignored} to false in DatabaseModule`;
    throw notSupported(`With this mysql2, ${ignored}: false`, advice);
  }
}
