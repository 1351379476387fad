import { AsyncResource } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { LAST_ROW, type Layer, type Outcome, type Transactions } from './stack.js';

const ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION = 1792;
const ALL_ROWS = Array.from({ length: LAST_ROW }, (_, index) => index + 1);

class AppError extends Error {
  constructor(id: number) {
    super(`AppError ${id}`);
  }
}

/** The names that a program can use. They record in `outcome` what it does. */
export class Scope {
  readonly #timers = new Map<number, () => Promise<void>>();
  #pending = 0;

  constructor(
    private readonly layer: Layer,
    private readonly transactions: Transactions,
    private readonly outcome: Outcome,
  ) {}

  /** Runs `main`, all that it left behind, and then its timers. */
  async run(source: string): Promise<void> {
    const names = this.#names();
    // oxlint-disable-next-line typescript/no-implied-eval -- Methods must be real, async or not.
    const load = new Function(
      ...Object.keys(names),
      `return (async () => {${source}; return main})()`,
    );
    const main = await load(...Object.values(names));
    await this.#observe('main', main).catch(() => {});
    await this.#untilIdle();
    while (this.#timers.size > 0) {
      await this.#fire(Math.min(...this.#timers.keys())).catch(() => {});
      await this.#untilIdle();
    }
  }

  /** The same text for the same cause, on any stack. */
  describe(thrown: any): string {
    if (thrown instanceof AppError) return thrown.message;
    const error = this.layer.unwrap?.(thrown) ?? thrown;
    if (error?.kind === 'transaction-aborted') return error.kind;
    if (error?.errno === ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION) return 'read-only';
    return error?.errno ? `errno ${error.errno}` : (error?.kind ?? String(error));
  }

  #names() {
    const { layer, transactions, outcome } = this;
    const statement =
      (isWrite: boolean, query: (id: number, rows?: number[]) => PromiseLike<unknown>) =>
      (id: number, rows?: number[]) =>
        this.#observe(id, () =>
          transactions.send({ id, isWrite }, () => this.#answerTo(query(id, rows))),
        );
    const queries = {
      write: statement(true, (id) => layer.increment(id)),
      read: statement(false, (_, rows = ALL_ROWS) => layer.writtenAmong([0, ...rows])),
      failingWrite: statement(true, () => layer.insertDuplicate()),
      failingRead: statement(false, () => layer.readMissingTable()),
    };
    const { run, decoratedMethod, decoratedClass, helperClass } = transactions;
    return {
      ...layer.globals,
      ...queries,
      lazy: Object.fromEntries(Object.entries(queries).map(([name, send]) => [name, lazily(send)])),
      unobservedRead: () => this.#count(this.#unobservedRead()),
      run,
      decoratedMethod,
      decoratedClass,
      helperClass,
      withQueryOptions: transactions.withQueryOptions.bind(transactions),
      aborted: AbortSignal.abort(new AppError(0)),
      timedOut: Promise.resolve(),
      AppError,
      failCheck: (id: number) => {
        throw new AppError(id);
      },
      caught: (id: number, error: unknown) =>
        (outcome.results[`catch ${id}`] = this.describe(error)),
      returned: (id: number, value: any) => {
        outcome.results[`helper ${id}`] = value instanceof Promise ? 'a promise' : json(value);
      },
      // A timer keeps the async context in which it was set. When it fires is up to the program.
      setTimer: (id: number, callback: () => Promise<void>) => {
        this.#timers.set(id, AsyncResource.bind(callback));
      },
      timerFires: (id: number) => this.#fire(id),
      traced: this.#tracing(),
    };
  }

  #tracing() {
    const bodyEnded = (id: number) => void this.outcome.events.push(`body ${id}`);
    const endings = (parts: Promise<unknown>[]) =>
      Promise.all(parts.map((part) => part.then(() => '', this.describe.bind(this))));
    /** Which part wins matters only if the parts that can win end differently. */
    const combinator = (name: 'all' | 'race') => (values: unknown[]) => {
      const parts = values.map((value) => Promise.resolve(value));
      void endings(parts).then((all) => {
        const candidates = name === 'all' ? all.filter(Boolean) : all;
        if (new Set(candidates).size > 1) this.outcome.hasRace = true;
      });
      return name === 'all' ? Promise.all(parts) : Promise.race(parts).then(() => {});
    };
    return {
      bodyEnded,
      call: (id: number, call: () => Promise<unknown>) => this.#observe(id, call),
      result: (id: number, result: unknown) =>
        result instanceof Promise ? result.finally(() => bodyEnded(id)) : result,
      all: combinator('all'),
      race: combinator('race'),
      allSettled: async (values: unknown[]) =>
        (await Promise.allSettled(values)).map(({ status }) => status),
    };
  }

  /** Notes whether the server was asked. A refusal takes only microtasks. */
  async #answerTo(query: PromiseLike<unknown>): Promise<unknown> {
    try {
      const value = await query;
      this.outcome.events.push('answer');
      return value;
    } catch (error: any) {
      if ((this.layer.unwrap?.(error) ?? error).errno) this.outcome.events.push('answer');
      throw error;
    }
  }

  #unobservedRead(): Promise<unknown> {
    return this.transactions.send({ isWrite: false }, async () => this.layer.writtenAmong([0]));
  }

  /** The promise that it returns is a new one, so a rejection is still the program's to handle. */
  #observe(name: number | string, start: () => Promise<unknown>): Promise<unknown> {
    const { results, events } = this.outcome;
    const end = (result: string) => {
      events.push(`end ${name}`);
      results[name] = name in results ? `${results[name]}, then ${result}` : result;
    };
    events.push(`start ${name}`);
    return this.#count(Promise.resolve(start())).then(
      (value) => {
        end(json(value));
        return value;
      },
      (error) => {
        end(`rejects: ${this.describe(error)}`);
        throw error;
      },
    );
  }

  #count(work: Promise<unknown>): Promise<unknown> {
    const done = () => this.#pending--;
    this.#pending++;
    work.then(done, done);
    return work;
  }

  #fire(id: number): Promise<unknown> {
    const callback = this.#timers.get(id)!;
    this.#timers.delete(id);
    return this.#observe(`timer ${id}`, callback);
  }

  async #untilIdle(): Promise<void> {
    for (;;) {
      await nextTurn();
      if (this.#pending === 0 && this.transactions.isIdle()) return;
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
  }
}

const json = (value: unknown) => JSON.stringify(value) ?? 'undefined';

/** A builder that sends its query each time it is awaited. */
function lazily(send: (id: number, rows?: number[]) => Promise<unknown>) {
  return (id: number, rows?: number[]) => ({
    builder: id,
    where() {
      return this;
    },
    // oxlint-disable-next-line unicorn/no-thenable
    then: (...handlers: any[]) => send(id, rows).then(...handlers),
  });
}
