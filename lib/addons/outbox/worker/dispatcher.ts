import type { SessionSource } from '../../../connection/mysql/session-source.js';
import { summarizeError } from '../../../errors/summary.js';
import type { OutboxOutcome } from '../../../support/events/events.js';
import { backoffMs } from '../../../support/timing/backoff.js';
import { now, setImmediate } from '../../../support/timing/clock.js';
import type { InternalTable } from '../../../transaction/ledger/internal-table.js';
import type { TransactionManager } from '../../../transaction/transaction-manager.js';
import { decodePayload } from '../message.js';
import type { OutboxSettings } from '../options.js';
import { type ClaimedMessage, Claimer } from '../storage/claimer.js';
import { LeaseStore } from '../storage/lease-store.js';
import { WorkerTable } from '../storage/worker-table.js';
import type { ConnectionBudget } from './connection-budget.js';
import { HandlerRun } from './handler-run.js';
import { HandlerSource } from './handler-source.js';
import type { AttemptResult, Handler, OutboxTracing } from './handler.js';
import type { Outages } from './outages.js';
import { CONNECTION_LOST, judge, type Verdict } from './verdict.js';

const LEASE_EXPIRED = 'The lease ran out: the process died or was paused while it had the message.';
/** So one renewal can fail, and the next is still in time. */
export const RENEWALS_PER_LEASE = 3;
const SHORTEST_STATEMENT_TIMEOUT_MS = 2_000;

export interface DispatcherSetup {
  readonly manager: TransactionManager;
  readonly table: InternalTable;
  readonly settings: OutboxSettings;
  readonly outages: Outages;
  readonly tracing: OutboxTracing | undefined;
  /** For the outbox's own statements. */
  readonly source: SessionSource;
  /** Without it, handlers borrow as the app does. */
  readonly budget?: ConnectionBudget;
}

type Ending = Verdict & { readonly thrown?: unknown };

/** Runs the handlers of claimed messages, and records what became of each. */
export class Dispatcher {
  readonly claimer: Claimer;
  readonly leases: LeaseStore;
  readonly #setup: DispatcherSetup;
  readonly #runs = new Set<HandlerRun>();
  readonly #stopping = new AbortController();
  readonly #closed = new AbortController();
  #batch: { messages: ClaimedMessage[]; deleted: Promise<unknown> } | undefined;

  constructor(setup: DispatcherSetup) {
    const { manager, outages, source } = setup;
    const { leaseMs } = setup.settings;
    const [stopping, closed] = [this.#stopping.signal, this.#closed.signal];
    // A silent connection must be given up while there is still time to use another.
    const timeoutMs = Math.min(
      manager.runtime.settings.queryTimeoutMs || Infinity,
      Math.max(Math.ceil(leaseMs / RENEWALS_PER_LEASE), SHORTEST_STATEMENT_TIMEOUT_MS),
    );
    const table = new WorkerTable(setup.table, source, timeoutMs);
    this.#setup = setup;
    this.leases = new LeaseStore(table, closed);
    this.claimer = new Claimer({
      table,
      leaseMs,
      stopping,
      closed,
      persist: (work) => outages.persist(work, closed),
    });
  }

  get isStopping(): boolean {
    return this.#stopping.signal.aborted;
  }

  /** Never rejects. */
  dispatch(handler: Handler, message: ClaimedMessage): Promise<AttemptResult> {
    const { tracing } = this.#setup;
    const attempt = (): Promise<AttemptResult> => this.#attempt(handler, message);
    return tracing ? tracing.trace(handler.topic, message.traceParent, attempt) : attempt();
  }

  /** Never rejects. A handler whose lease was lost is stopped. */
  async renewLeases(): Promise<void> {
    const runs = [...this.#runs].filter((run) => !run.isDeleting);
    if (runs.length === 0) return;
    for (const run of runs) run.wasRenewed = true;
    try {
      const messages = runs.map((run) => run.message);
      const lost = await this.leases.renew(messages, this.#setup.settings.leaseMs);
      for (const run of runs) {
        if (lost.includes(run.message) && this.#runs.has(run) && !run.isDeleting) run.stop();
      }
    } catch (error) {
      if (!this.#closed.signal.aborted) this.#setup.outages.note(error);
    }
  }

  /** From now on no handler starts. */
  beginStopping(): void {
    this.#stopping.abort();
  }

  stopHandlers(reason: Error): void {
    for (const run of this.#runs) run.stop(reason);
  }

  /** Gives up on what is not yet recorded. Those leases run out. */
  close(): void {
    this.beginStopping();
    this.#closed.abort();
  }

  async #attempt(handler: Handler, message: ClaimedMessage): Promise<AttemptResult> {
    const startedAt = now();
    const verdict = await this.#run(handler, message, startedAt);
    const { reason, thrown } = verdict;
    const event = {
      id: message.id.toString('hex'),
      topic: handler.topic,
      attempt: message.attempt,
      outcome:
        verdict.outcome === 'handled' ? 'handled' : await this.#keep(handler, message, verdict),
      durationMs: now() - startedAt,
      error: verdict.outcome === 'handled' ? undefined : summarizeError(thrown),
      reason,
    } as const;
    this.#setup.manager.runtime.events.emit({ type: 'outbox-attempt', ...event });
    return { ...event, thrown };
  }

  async #run(handler: Handler, message: ClaimedMessage, startedAt: number): Promise<Ending> {
    const { manager, settings, outages, budget } = this.#setup;
    if (this.isStopping) return { outcome: 'released' };
    if (message.wasExpired) {
      // It does not run now. The random wait separates it from a message that kills the process.
      const hadOutage = outages.hadOneSince(startedAt - settings.leaseMs - settings.pollIntervalMs);
      return { outcome: hadOutage ? 'released' : 'failed', reason: LEASE_EXPIRED };
    }
    const { payload, problem } = decodePayload(message.payload);
    if (problem) return { outcome: 'dead', reason: problem };

    const source = budget && new HandlerSource(manager.runtime, budget, handler.topic);
    const run = new HandlerRun(handler, message, source);
    this.#runs.add(run);
    try {
      if (!(await run.run(manager, this.leases, payload))) await this.#deleteInBatch(message);
      return { outcome: 'handled' };
    } catch (thrown) {
      const failure = run.failureOf(thrown);
      const wasStopped = failure.wasStopped || this.isStopping;
      const hadOutage = await this.#hadOutageSince(startedAt);
      return { ...judge({ ...failure, wasStopped, hadOutage }), thrown };
    } finally {
      this.#runs.delete(run);
    }
  }

  /** A silent server looks like a slow handler, until something else is asked of it. */
  async #hadOutageSince(time: number): Promise<boolean> {
    await this.#persist(() => this.leases.ping());
    return this.#setup.outages.hadOneSince(time);
  }

  /** Puts a message back, for a retry or as dead. */
  async #keep(handler: Handler, message: ClaimedMessage, verdict: Verdict): Promise<OutboxOutcome> {
    const { maxAttempts, initialDelayMs, maxDelayMs } = handler.retry;
    const isLast = verdict.outcome === 'failed' && message.attempt >= maxAttempts;
    const outcome = isLast ? 'dead' : verdict.outcome;
    const counts = outcome !== 'released';
    const attempts = counts ? message.attempt : message.attempt - 1;
    const backoff = backoffMs(counts ? attempts : 0, initialDelayMs, maxDelayMs);
    const release = {
      attempts,
      delayMs: verdict.delayMs ?? (this.isStopping ? 0 : backoff),
      isDead: outcome === 'dead',
      error: counts || verdict.reason === CONNECTION_LOST ? verdict.reason : undefined,
    };
    const wasKept = await this.#persist(() => this.leases.release(message, release));
    return wasKept ? outcome : 'released';
  }

  /** Messages that are handled in one turn of the event loop share a statement and a commit. */
  #deleteInBatch(message: ClaimedMessage): Promise<unknown> {
    if (!this.#batch) {
      const messages: ClaimedMessage[] = [];
      const deleted = new Promise((resolve) => setImmediate(resolve)).then(() => {
        this.#batch = undefined;
        return this.#persist(() => this.leases.delete(messages));
      });
      this.#batch = { messages, deleted };
    }
    this.#batch.messages.push(message);
    return this.#batch.deleted;
  }

  /** Retries through an outage. After any other failure it gives undefined, and the lease runs out. */
  #persist<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
    return this.#setup.outages.persist(work, this.#closed.signal).catch(() => undefined);
  }
}
