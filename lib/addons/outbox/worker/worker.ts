import { AsyncResource } from 'node:async_hooks';
import { PoolClosedError } from '../../../errors/connection-errors.js';
import { clearTimeout, setTimeout } from '../../../support/timing/clock.js';
import { settlesByWallClock } from '../../../support/timing/within.js';
import { EMPTY_CONTEXT, runInContext } from '../../../transaction/state/context.js';
import { ConnectionBudget } from './connection-budget.js';
import { Dispatcher, type DispatcherSetup, RENEWALS_PER_LEASE } from './dispatcher.js';
import type { Handler } from './handler.js';
import { TopicConsumer } from './topic-consumer.js';

/** How long shutdown waits to hand back the messages whose handlers it has stopped. */
const HAND_BACK_MS = 2_000;

export type WorkerSetup = Omit<DispatcherSetup, 'source' | 'budget'>;

/**
 * Handles messages in the background. It always uses the real pool, so it stays out of a test's
 * transaction and takes none of its injected faults.
 */
export class Worker {
  readonly #setup: WorkerSetup;
  readonly #dispatcher: Dispatcher;
  readonly #consumers = new Map<string, TopicConsumer>();
  readonly #timers = new Set<NodeJS.Timeout>();
  /** A handler must not run in the async context of the request that woke the worker. */
  readonly #detached = runInContext(EMPTY_CONTEXT, () => new AsyncResource('OutboxWorker'));
  #stopping: Promise<void> | undefined;
  #isClosed = false;

  constructor(setup: WorkerSetup, handlers: readonly Handler[]) {
    const { manager, outages } = setup;
    const source = manager.runtime.primary;
    const topics = handlers.map(({ topic }) => topic);
    const budget = new ConnectionBudget(manager.runtime.settings.pool.max, topics);
    this.#setup = setup;
    this.#dispatcher = new Dispatcher({ ...setup, source, budget });
    for (const handler of handlers) {
      const consumer = new TopicConsumer(handler, this.#dispatcher, outages);
      this.#consumers.set(handler.topic, consumer);
    }
  }

  start(): void {
    const { manager, settings } = this.#setup;
    // After a failed start, Nest may close the database without calling any shutdown hook.
    manager.runtime.events.on('closed', () => this.#close());
    this.#detached.runInAsyncScope(() => {
      this.#repeat(settings.pollIntervalMs, () => this.#poll());
      this.#repeat(settings.leaseMs / RENEWALS_PER_LEASE, () => this.#dispatcher.renewLeases());
    });
  }

  handles(topic: string): boolean {
    return this.#consumers.has(topic);
  }

  /** Claims at once: for one topic, or else for all. */
  wake(topic?: string): void {
    const woken = topic === undefined ? this.#consumers.values() : [this.#consumers.get(topic)];
    this.#detached.runInAsyncScope(() => {
      for (const consumer of woken) consumer?.wake();
    });
  }

  /** Resolves when no claim and no handler is running. */
  async idle(): Promise<void> {
    for (;;) {
      const pending = [...this.#consumers.values()].flatMap((consumer) => [...consumer.pending]);
      if (pending.length === 0) return;
      await Promise.all(pending);
    }
  }

  /** Lets handlers finish until `shutdownTimeoutMs`, then stops them and hands their messages back. */
  stop(): Promise<void> {
    return (this.#stopping ??= this.#stop());
  }

  async #stop(): Promise<void> {
    const { name, settings } = this.#setup.manager.runtime;
    this.#dispatcher.beginStopping();
    const idle = this.idle();
    if (!(await settlesByWallClock(idle, settings.shutdownTimeoutMs))) {
      this.#dispatcher.stopHandlers(new PoolClosedError(name));
      await settlesByWallClock(idle, HAND_BACK_MS);
    }
    this.#close();
  }

  #close(): void {
    this.#isClosed = true;
    this.#dispatcher.close();
    for (const timer of this.#timers) clearTimeout(timer);
  }

  async #poll(): Promise<void> {
    for (const consumer of this.#consumers.values()) consumer.rewind();
    const topics = [...this.#consumers].flatMap(([topic, { needsPoll }]) =>
      needsPoll ? topic : [],
    );
    if (topics.length === 0 || this.#dispatcher.isStopping) return;
    try {
      const hasDue = await this.#dispatcher.claimer.findDue(topics);
      for (const [index, topic] of topics.entries()) if (hasDue[index]) this.wake(topic);
    } catch (error) {
      if (!this.#dispatcher.isStopping) this.#setup.outages.note(error);
    }
  }

  /** The timers keep a process alive that does nothing but handle messages. */
  #repeat(pauseMs: number, task: () => Promise<void>): void {
    void task().then(() => {
      if (this.#isClosed) return;
      const timer = setTimeout(() => {
        this.#timers.delete(timer);
        this.#repeat(pauseMs, task);
      }, pauseMs);
      this.#timers.add(timer);
    });
  }
}
