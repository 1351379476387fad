import { settlesWithin } from '../../support/timing/within.js';
import { InternalTable } from '../../transaction/ledger/internal-table.js';
import { currentContext, EMPTY_CONTEXT, runInContext } from '../../transaction/state/context.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import type { OutboxStats } from './message.js';
import { mergeRetry, type OutboxSettings } from './options.js';
import type { FoundHandler } from './outbox-handler.decorator.js';
import { MessageStore } from './storage/message-store.js';
import { OUTBOX_TABLE } from './storage/table.js';
import type { AttemptResult, Handler, OutboxTracing } from './worker/handler.js';
import { isOutage, Outages } from './worker/outages.js';
import { runDue, type RunDueOptions } from './worker/run-due.js';
import { Worker, type WorkerSetup } from './worker/worker.js';

/** The long-lived parts of one database's outbox. */
export class OutboxRuntime {
  readonly manager: TransactionManager;
  readonly store: MessageStore;
  /** Set before `start`, by a tracing module. */
  tracing: OutboxTracing | undefined;
  worker: Worker | undefined;
  /** Undefined until `start`. */
  #handlers: readonly Handler[] | undefined;
  readonly #parts: Omit<WorkerSetup, 'tracing'>;
  #sampling: Promise<OutboxStats> | undefined;

  constructor(manager: TransactionManager, settings: OutboxSettings) {
    const table = new InternalTable(manager.runtime, OUTBOX_TABLE);
    this.manager = manager;
    this.store = new MessageStore(manager.runtime, table);
    this.#parts = { manager, table, settings, outages: new Outages(manager.runtime) };
  }

  get hasStarted(): boolean {
    return this.#handlers !== undefined;
  }

  async start(found: readonly FoundHandler[]): Promise<void> {
    const { settings } = this.#parts;
    const { runtime } = this.manager;
    this.#handlers = found.map((each) => resolveHandler(each, settings));
    // A missing right fails the start. An outage does not, and the table is then made later.
    if (!runtime.settings.lazyConnect) {
      await this.store.prepare().catch((error: unknown) => {
        if (!isOutage(error)) throw error;
      });
    }
    if (!settings.hasWorker || found.length === 0) return;
    this.worker = new Worker({ ...this.#parts, tracing: this.tracing }, this.#handlers);
    this.worker.start();
  }

  /** Runs `write`, and wakes the worker once that is committed: for one topic, or else for all. */
  async wakeAfterCommit<Result>(
    topic: string | undefined,
    write: () => Promise<Result>,
  ): Promise<Result> {
    const { worker } = this;
    if (!worker || (topic !== undefined && !worker.handles(topic))) return write();
    const scope = this.manager.currentScope();
    if (!scope) return write().finally(() => worker.wake(topic));
    // The write comes first, so that one which is too late is refused as a write.
    const writing = write();
    if (scope.isOpen)
      scope.addHook('afterCommit', () => worker.wake(topic), currentContext().attempt);
    return writing;
  }

  /** For health checks and metrics, which share one query. Undefined if it fails or is too slow. */
  async sampleStats(timeoutMs: number): Promise<OutboxStats | undefined> {
    if (!this.manager.runtime.gate.isOpen) return undefined;
    const sampling = (this.#sampling ??= runInContext(EMPTY_CONTEXT, () =>
      this.store
        .stats()
        .then(({ topics: _topics, ...totals }) => totals)
        .finally(() => (this.#sampling = undefined)),
    ));
    return (await settlesWithin(sampling, timeoutMs)) ? sampling.catch(() => undefined) : undefined;
  }

  /** Handles what is due now, and also waits for the worker. It gives only its own attempts. */
  async runDue(options: RunDueOptions): Promise<AttemptResult[]> {
    const setup = { ...this.#parts, tracing: this.tracing };
    const results = await runInContext(EMPTY_CONTEXT, () =>
      runDue(setup, this.#handlers!, options),
    );
    await this.worker?.idle();
    return results;
  }
}

function resolveHandler(found: FoundHandler, settings: OutboxSettings): Handler {
  const { topic, instance, method, options } = found;
  const { concurrency = settings.concurrency, timeoutMs, isolationLevel } = options;
  return {
    topic,
    concurrency,
    retry: mergeRetry(settings.retry, options.retry),
    transaction: { timeoutMs, isolationLevel },
    // Looked up at each call, so that a test can spy on it.
    handle: (...args) => Reflect.apply(Reflect.get(instance, method), instance, args),
  };
}
