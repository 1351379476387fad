import { PropagationError } from '../../errors/transaction-errors.js';
import { assertFinished } from '../../transaction/assert-finished.js';
import { type Context, currentContext, runInContext } from '../../transaction/state/context.js';

/** Runs `work` in a transaction. It rejects, and never throws. */
export type RunInTransaction = (work: () => unknown) => Promise<unknown>;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';
}

function refuseStatement(): never {
  throw new PropagationError('This statement was not sent, as its transaction has not started.');
}

/** Transactional calls that wait to learn their context. Set only while a tentative call runs. */
let waiting: (() => void)[] | undefined;

/** Runs `start` now, or as soon as the tentative call around it knows if it is a transaction. */
export function whenContextIsKnown(start: () => Promise<unknown>): Promise<unknown> {
  const queue = waiting;
  if (!queue) return start();
  const context = currentContext();
  return new Promise((resolve) => queue.push(() => resolve(runInContext(context, start))));
}

/**
 * A call of a method that is not `async`, and so may or may not return a promise. It runs in a
 * context that is filled in later. The transaction starts when the method returns a promise, or
 * when it first uses the database, as a statement cannot wait. Otherwise none ever starts.
 */
export class TentativeCall {
  readonly #invoke: () => unknown;
  readonly #run: RunInTransaction;
  readonly #startsAtOnce: () => boolean;
  readonly #outer = currentContext();
  readonly #context = {} as Context;
  readonly #waiting: (() => void)[] = [];
  #state: 'undecided' | 'entered' | 'blocked' | 'synchronous' = 'undecided';
  #transaction: Promise<unknown> | undefined;
  #finishFirstAttempt: ((result: unknown) => void) | undefined;

  /** `startsAtOnce` is false where the transaction has to ask the server before the method runs. */
  constructor(invoke: () => unknown, run: RunInTransaction, startsAtOnce: () => boolean) {
    this.#invoke = invoke;
    this.#run = run;
    this.#startsAtOnce = startsAtOnce;
    for (const key of Object.keys(this.#outer) as (keyof Context)[]) {
      const get = (): unknown => {
        this.#enter();
        return this.#context[key];
      };
      Object.defineProperty(this.#context, key, { get, enumerable: true, configurable: true });
    }
  }

  /** What the method returned or threw, or the promise of its transaction. */
  result(): unknown {
    const waitingOutside = waiting;
    let result: unknown;
    try {
      waiting = this.#waiting;
      try {
        result = runInContext(this.#context, this.#invoke);
      } finally {
        waiting = waitingOutside;
      }
      if (!isThenable(result)) assertFinished(result);
    } catch (error) {
      // It may have thrown only because it needs the transaction that could not start at once.
      if (this.#state === 'blocked' && !this.#transaction) return this.#run(this.#invoke);
      this.#leave();
      throw error;
    }
    if (!isThenable(result)) {
      this.#leave();
      return result;
    }
    this.#enter();
    this.#startWaitingCalls();
    if (this.#finishFirstAttempt) this.#finishFirstAttempt(result);
    // This run of the method could send nothing, and the caller gets the transaction's answer.
    else Promise.resolve(result).catch(() => {});
    return this.#transaction ?? this.#run(this.#invoke);
  }

  #enter(): void {
    if (this.#state !== 'undecided') return;
    this.#state = 'blocked';
    this.#adopt(this.#outer);
    // Every statement reads this field. Unless the transaction starts, none may run without it.
    Object.defineProperty(this.#context, 'query', { get: refuseStatement });
    let isStarting = true;
    const work = (): unknown => {
      if (!isStarting) return this.#state === 'synchronous' ? undefined : this.#invoke();
      this.#state = 'entered';
      this.#adopt(currentContext());
      return new Promise((resolve) => (this.#finishFirstAttempt = resolve));
    };
    if (this.#startsAtOnce()) this.#transaction = runInContext(this.#outer, () => this.#run(work));
    isStarting = false;
    this.#startWaitingCalls();
  }

  /** The method was synchronous. Timers and promises that it made go on in its caller's context. */
  #leave(): void {
    this.#state = 'synchronous';
    this.#adopt(this.#outer);
    this.#finishFirstAttempt?.(undefined);
    this.#transaction?.catch(() => {});
    this.#startWaitingCalls();
  }

  /** By descriptor, so that an outer context that is itself undecided stays so. */
  #adopt(context: Context): void {
    Object.defineProperties(this.#context, Object.getOwnPropertyDescriptors(context));
  }

  #startWaitingCalls(): void {
    if (waiting === this.#waiting) waiting = undefined;
    for (const start of this.#waiting.splice(0)) {
      if (waiting && this.#state === 'synchronous') waiting.push(start);
      else start();
    }
  }
}
