import { readOptions } from '../../config/section.js';
import { PropagationError } from '../../errors/transaction-errors.js';
import type { HealthResult } from '../../nest/health/results.js';
import { type Token, tokenFor } from '../../nest/injection/tokens.js';
import { currentContext } from '../../transaction/state/context.js';
import { type BacklogCheckOptions, type BacklogDetails, checkBacklog } from './backlog-check.js';
import {
  checkTopic,
  type DeadMessage,
  encodePayload,
  idFromText,
  type OutboxStatsByTopic,
} from './message.js';
import {
  ADD_FIELDS,
  type AddMessageOptions,
  LIST_FIELDS,
  type ListDeadOptions,
  type OutboxStatsOptions,
  STATS_FIELDS,
} from './options.js';
import type { OutboxRuntime } from './outbox-runtime.js';

/**
 * Stores messages in the caller's transaction, for an `@OutboxHandler` to run after the commit.
 * `Messages` can map each topic to the type of its payload.
 *
 * @example
 * constructor(private readonly outbox: Outbox<{ receipt: { orderId: number } }>) {}
 */
export class Outbox<Messages extends object = Record<string, unknown>> {
  /** @internal For the telemetry modules and the test helpers. */
  readonly runtime: OutboxRuntime;

  /** @internal */
  constructor(runtime: OutboxRuntime) {
    this.runtime = runtime;
  }

  /**
   * Adds a message that exists if and only if the current unit of work commits, and gives its id.
   * Outside a unit of work it commits by itself, like any query.
   *
   * @example
   * await outbox.add('receipt', { orderId: order.id });
   */
  async add<Topic extends keyof Messages & string>(
    topic: Topic,
    payload: Messages[Topic],
    options?: AddMessageOptions,
  ): Promise<string> {
    const { runtime } = this;
    checkTopic(topic);
    const delayMs =
      options === undefined ? 0 : (readOptions(ADD_FIELDS, options, 'add').delayMs ?? 0);
    const bytes = encodePayload(payload);
    this.#assertNotBesideTransaction();
    const traceParent = runtime.tracing?.currentTraceParent();
    const insert = (): Promise<string> => runtime.store.insert(topic, bytes, delayMs, traceParent);
    return delayMs > 0 ? insert() : runtime.wakeAfterCommit(topic, insert);
  }

  /**
   * Counts the messages, in total and by topic. It reads an index entry for each, so it takes
   * longer as the table grows.
   *
   * @example
   * const { backlog, topics } = await outbox.stats();
   */
  async stats(options?: OutboxStatsOptions): Promise<OutboxStatsByTopic> {
    readOptions(STATS_FIELDS, options, 'stats');
    const topic = options?.topic;
    if (topic !== undefined) checkTopic(topic);
    return this.runtime.store.stats(topic);
  }

  /**
   * A health check for Terminus: down while messages wait too long. It rejects only for bad options.
   *
   * @example
   * health.check([() => outbox.backlogCheck('outbox', { maxAgeMs: 300_000 })]);
   */
  backlogCheck<Key extends string>(
    key: Key,
    options: BacklogCheckOptions,
  ): Promise<HealthResult<Key, BacklogDetails>> {
    return checkBacklog(key, options, (timeoutMs) => this.runtime.sampleStats(timeoutMs));
  }

  /** One page of the dead messages, oldest first. */
  async listDead(options?: ListDeadOptions): Promise<DeadMessage[]> {
    const { limit = 100 } = readOptions(LIST_FIELDS, options, 'listDead');
    const { topic, after } = options ?? {};
    if (topic !== undefined) checkTopic(topic);
    const from = after === undefined ? Buffer.alloc(0) : idFromText(after);
    return this.runtime.store.listDead(topic, from, limit);
  }

  /** Gives a dead message all its attempts again. False means that no dead message has this id. */
  async retryDead(id: string): Promise<boolean> {
    const key = idFromText(id);
    return this.runtime.wakeAfterCommit(undefined, () => this.runtime.store.retryDead(key));
  }

  /** Deletes a dead message. False means that no dead message has this id. */
  async discardDead(id: string): Promise<boolean> {
    return this.runtime.store.discardDead(idFromText(id));
  }

  #assertNotBesideTransaction(): void {
    const { manager } = this.runtime;
    const { handle } = currentContext();
    if (!handle?.hasTransaction || handle.runtime !== manager.runtime || manager.currentScope()) {
      return;
    }
    throw new PropagationError(
      "Outbox.add cannot join db.transaction() or Prisma's $transaction, so the message would be " +
        'committed even after a rollback. Use @Transactional or UnitOfWork.run in its place, or ' +
        'around it.',
    );
  }
}

/** The token of a named database's `Outbox`. */
export function getOutboxToken<Messages extends object = Record<string, unknown>>(
  database?: string,
): Token<Outbox<Messages>> {
  return tokenFor(Outbox<Messages>, database);
}
