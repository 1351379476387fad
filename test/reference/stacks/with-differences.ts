import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Difference } from '../differences.js';
import { Level } from './level.js';
import type { CallOptions, Outcome, Run, Transactions } from './stack.js';

const DEFAULT_ISOLATION_LEVEL = 'repeatable read';

/** A call that takes part in a transaction. */
interface Call {
  level: Level;
  caller?: Call;
  readOnly?: boolean;
  hasWritten?: boolean;
  hasThrown?: boolean;
}

const calls = new AsyncLocalStorage<Call | undefined>();
const isUnwinding = (call?: Call): boolean =>
  !!call && (call.hasThrown || isUnwinding(call.caller));

/**
 * A stock stack, with the differences of docs/differences.md. The stock stack still decides each
 * propagation and runs each transaction. Wherever this class changes a result, it names the difference.
 */
export class WithDifferences {
  constructor(
    private readonly stock: Run,
    private readonly outcome: Outcome,
  ) {}

  /** The transaction that the caller is in. */
  current = () => {
    const call = calls.getStore();
    return call?.level.path.every((level) => !level.hasEnded) ? call : undefined;
  };

  run: Run = async (options, work) => {
    const { propagation = 'Required', id } = options;
    const caller = calls.getStore();
    if (caller && (propagation === 'RequiresNew' || propagation === 'NotSupported')) {
      return this.#outside(options, work).finally(() => {
        for (const level of caller.level.path)
          level.hasWaitedElsewhere ||= level.state !== 'running';
      });
    }
    if (!caller) return this.#outside(options, work);

    this.#noteStep(caller, id && `start ${id}`);
    if (propagation === 'Never') {
      return this.#outside(this.current() ? options : { propagation: 'NotSupported' }, work);
    }
    this.#assertUsable(caller);
    const { isolationLevel = DEFAULT_ISOLATION_LEVEL } = caller.level.root.options;
    if (options.isolationLevel && options.isolationLevel !== isolationLevel) {
      throw this.#error('Options of a joining method', { kind: 'propagation' });
    }
    const level = caller.level.path[0]!;
    const call = { level, caller, readOnly: options.readOnly || caller.readOnly };
    return propagation === 'Nested'
      ? this.#nest(call, options, work)
      : this.#join(call, options, work);
  };

  send: Transactions['send'] = async ({ id, isWrite }, start) => {
    const call = calls.getStore();
    if (!call) return start();
    const { root } = call.level;
    this.#noteStep(call, id && `start ${id}`);
    const isLate = root.state === 'returned' && !root.hasEnded && !isUnwinding(call);
    if (isWrite && isLate && !root.options.readOnly) {
      root.isMarked = true;
      throw this.#error('Work that is not awaited', { kind: 'transaction-closed' });
    }
    this.#assertUsable(call);
    if (isWrite && call.readOnly && !root.options.readOnly) {
      root.isMarked ||= root.hasReturned;
      throw this.#error('Options of a joining method', { kind: 'read-only' });
    }
    if (isWrite && !root.options.readOnly) this.#noteWrite(call, id);
    return this.#enqueue(call.level.path[0]!, () =>
      start().catch((error) => {
        if (isWrite) this.#noteStep(call, `end ${id}`);
        // Nobody is left to handle the failed write of a method that has returned.
        root.isMarked ||= isWrite && root.hasReturned;
        throw error;
      }),
    );
  };

  #outside(options: CallOptions, work: () => unknown): Promise<unknown> {
    const { propagation = 'Required' } = options;
    if (!['Required', 'RequiresNew', 'Nested'].includes(propagation)) {
      return calls.run(undefined, async () => this.stock(options, async () => work()));
    }
    const level = new Level(options);
    return this.stock(options, () => this.#own({ level, readOnly: options.readOnly }, work));
  }

  async #join(call: Call, options: CallOptions, work: () => unknown): Promise<unknown> {
    const ending = options.id && `body ${options.id}`;
    const method = async () => {
      try {
        return await work();
      } catch (error) {
        call.hasThrown = true;
        this.#noteEnding(call, ending);
        // A helper that has not written fails alone. So does any such method after the return.
        const mayFailAlone = options.isHelper || call.level.root.hasReturned;
        call.level.path[0]!.isMarked ||= call.hasWritten || !mayFailAlone;
        throw error;
      } finally {
        this.#noteStep(call, ending);
      }
    };
    return this.stock(options, () => calls.run(call, method));
  }

  /** A write after a throw marks the transaction, if the throw has not. */
  #noteWrite(call: Call, id: number | undefined): void {
    call.hasWritten = true;
    const level = call.level.path[0]!;
    if (call.hasThrown && level.state !== 'threw' && !level.isMarked) {
      level.isMarked = true;
      this.#noteEnding(call, `start ${id}`);
    }
    if (call.caller) this.#noteWrite(call.caller, id);
  }

  #nest(call: Call, options: CallOptions, work: () => unknown): Promise<unknown> {
    const parent = call.level;
    const nested = { ...call, level: new Level(options, parent) };
    if (parent.pending > 0) this.#apply('Savepoints beside other work');
    const { state } = parent.root;
    const start = () => {
      // Here the method starts only after its savepoint, which may be too late for its statements.
      this.outcome.hasRace ||= parent.root.state !== state || parent.isMarked;
      return work();
    };
    return this.#enqueue(parent, async () => {
      parent.hasOpenSavepoint = true;
      try {
        return await this.stock(options, () => this.#own(nested, start));
      } finally {
        parent.hasOpenSavepoint = false;
        this.#noteStep(call, options.id && `body ${options.id}`);
      }
    });
  }

  /** Runs the method whose end is that of its transaction or savepoint. */
  async #own(call: Call, work: () => unknown): Promise<unknown> {
    const { level } = call;
    let result: unknown;
    this.#noteEnding(call, level.options.id && `body ${level.options.id}`);
    try {
      const running = calls.run(call, async () => work());
      level.helperHasReturned = level.options.isHelper === true;
      result = await running;
      level.state = 'returned';
    } catch (error) {
      level.state = 'threw';
      call.hasThrown = true;
      await nextTurn();
      throw error;
    } finally {
      if (level.pending > 0) this.#apply('Work that is not awaited');
      while (level.pending > 0) await level.queue.then(() => nextTurn());
      level.hasEnded = true;
    }
    if (level.isMarked) throw this.#aborted(level);
    return result;
  }

  #enqueue(level: Level, work: () => Promise<unknown>): Promise<unknown> {
    if (level.hasOpenSavepoint) this.#apply('Savepoints beside other work');
    level.pending++;
    const result = level.queue.then(work).finally(() => level.pending--);
    level.queue = result.catch(() => {});
    return result;
  }

  #assertUsable(call: Call): void {
    const { path } = call.level;
    if (path.some((level) => level.hasEnded)) {
      throw this.#error('Work that is not awaited', { kind: 'transaction-closed' });
    }
    const marked = path.find((level) => level.isMarked);
    if (marked && !isUnwinding(call)) throw this.#aborted(marked);
  }

  #aborted({ state }: Level): Error {
    const name =
      state === 'running' ? 'A caught error of a joining method' : 'Work that is not awaited';
    return this.#error(name, { kind: 'transaction-aborted' });
  }

  #error(name: Difference, fields: object): Error {
    this.#apply(name);
    return Object.assign(new Error(name), fields);
  }

  #apply(name: Difference): void {
    if (!this.outcome.differences.includes(name)) this.outcome.differences.push(name);
  }

  /** What becomes of a step depends on which methods of its transaction have ended. */
  #noteStep({ level }: Call, event: string | 0 | undefined): void {
    if (!event) return;
    if (level.path.some((each) => each.hasWaitedElsewhere)) this.outcome.hasRace = true;
    level.root.steps.push(event);
    for (const ending of level.root.endings) this.outcome.decisiveEvents.push([event, ending]);
  }

  #noteEnding({ level }: Call, event: string | 0 | undefined): void {
    if (!event) return;
    level.root.endings.push(event);
    for (const step of level.root.steps) this.outcome.decisiveEvents.push([step, event]);
  }
}
