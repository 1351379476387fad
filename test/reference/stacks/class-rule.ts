import { AsyncLocalStorage } from 'node:async_hooks';
import type { CallOptions, Transactions } from './stack.js';

/** What the rule is built on. */
export interface Stock extends Pick<Transactions, 'run' | 'send'> {
  current(): { readOnly?: boolean } | undefined;
}

interface Started {
  kind: 'statement' | 'call';
  /** Resolves when the work has ended. */
  start: () => Promise<unknown>;
}

const NOT_STARTED = Object.assign(new Error('No transaction.'), { kind: 'propagation' });

/** Set in a method that was called although its transaction could not start. */
const isRefused = new AsyncLocalStorage<boolean>();

/**
 * The stock stacks have no class decorator. This is the documented rule for its methods that are
 * not `async`. The program says beforehand which of them return a promise.
 */
export class ClassRule {
  #held: Started[] | undefined;
  #openTransactions = 0;

  constructor(private readonly stock: Stock) {}

  get isIdle(): boolean {
    return this.#openTransactions === 0;
  }

  run: Transactions['run'] = (options, work) =>
    this.#unlessHeld('call', () => this.stock.run(options, work));

  send: Transactions['send'] = (statement, start) =>
    this.#unlessHeld('statement', () => this.stock.send(statement, start));

  /** It is called at once. So it runs even where its transaction is refused, but sends nothing. */
  async callForPromise(options: CallOptions, method: () => unknown): Promise<unknown> {
    let hasRun = false;
    try {
      return await this.run(options, () => {
        hasRun = true;
        return method();
      });
    } finally {
      if (!hasRun) isRefused.run(true, async () => method()).catch(() => {});
    }
  }

  /** What it starts is held back until it has returned or thrown. */
  callHelper(options: CallOptions, method: () => any): unknown {
    const held: Started[] = (this.#held = []);
    try {
      const result = method();
      if (result?.then && wouldBeLost(options, this.stock.current())) {
        throw Object.assign(new Error('Declare the method async.'), { kind: 'config' });
      }
      this.#held = undefined;
      // A call cannot wait for the method's end once a statement follows it, as order must be kept.
      const lastStatement = held.findLastIndex(({ kind }) => kind === 'statement');
      this.#inTransaction(options, held.slice(0, lastStatement + 1));
      for (const { start } of held.slice(lastStatement + 1)) void start();
      return result;
    } catch (error) {
      this.#held = undefined;
      this.#inTransaction(options, held, error);
      throw error;
    }
  }

  #inTransaction(options: CallOptions, held: Started[], thrown?: unknown): void {
    if (held.length === 0) return;
    const work = () => {
      const started = held.splice(0).map(({ start }) => start());
      if (thrown) throw thrown;
      return Promise.all(started);
    };
    this.#openTransactions++;
    void this.stock
      .run({ ...options, isHelper: true }, work)
      .catch(() => isRefused.run(true, () => Promise.all(held.map(({ start }) => start()))))
      .finally(() => this.#openTransactions--);
  }

  #unlessHeld(kind: Started['kind'], start: () => Promise<unknown>): Promise<unknown> {
    const held = this.#held;
    const startOrRefuse = () => (isRefused.getStore() ? Promise.reject(NOT_STARTED) : start());
    if (!held) return startOrRefuse();
    return new Promise((resolve) => {
      const startNow = () => {
        const work = startOrRefuse();
        resolve(work);
        return work.catch(() => {});
      };
      held.push({ kind, start: startNow });
    });
  }
}

/** Whether a builder would run without its class's options, if the caller awaited it. */
function wouldBeLost(options: CallOptions, caller: ReturnType<Stock['current']>): boolean {
  const { propagation = 'Required', readOnly = false } = options;
  if (caller) {
    const joins = ['Required', 'Supports', 'Mandatory'].includes(propagation);
    return !joins || (readOnly && !caller.readOnly);
  }
  const starts = ['Required', 'RequiresNew', 'Nested'].includes(propagation);
  return propagation === 'Mandatory' || (starts && readOnly);
}
