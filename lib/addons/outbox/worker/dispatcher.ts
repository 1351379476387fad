import type { SessionSource } from '../../../connection/mysql/session-source.js';
import { summarizeError } from '../../../errors/summary.js';
import { describeFailure } from '../../../nest/logging/failure.js';
import type { OutboxOutcome } from '../../../support/events/events.js';
import { backoffMs } from '../../../support/timing/backoff.js';
import { now, setImmediate } from '../../../support/timing/clock.js';
import type { InternalTable } from '../../../transaction/ledger/internal-table.js';
import type { TransactionManager } from '../../../transaction/transaction-manager.js';
import { decodePayload } from '../message.js';
import type { OutboxSettings } from '../options.js';
import type { ClaimedMessage } from '../storage/claimer.js';
import { LeaseStore } from '../storage/lease-store.js';
import { BudgetedSource, type ConnectionBudget } from './connection-budget.js';
import { HandlerRun } from './handler-run.js';
import type { AttemptResult, Handler, OutboxTracing } from './handler.js';
import type { Outages } from './outages.js';

const LEASE_EXPIRED = 'The lease ran out: the process died or was paused while it had the message.';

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

interface Verdict {
  /** `failed` becomes `dead` in the last attempt. */
  readonly outcome: OutboxOutcome;
  readonly reason?: string;
  readonly thrown?: unknown;
}

/** Runs the handlers of claimed messages, and records what became of each. */
export class Dispatcher {
  readonly leases: LeaseStore;
  /** Failures no longer count, as the app's other providers may already be closed. */
  isStopping = false;
  readonly #setup: DispatcherSetup;
  readonly #runs = new Set<HandlerRun>();
  readonly #closed = new AbortController();
  #batch: { messages: ClaimedMessage[]; deleted: Promise<unknown> } | undefined;

  constructor(setup: DispatcherSetup) {
    this.#setup = setup;
    this.leases = new LeaseStore(setup.table, setup.source, this.#closed.signal);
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

  stopHandlers(reason: Error): void {
    for (const run of this.#runs) run.stop(reason);
  }

  /** Gives up on what is not yet recorded. Those leases run out. */
  close(): void {
    this.#closed.abort();
  }

  async #attempt(handler: Handler, message: ClaimedMessage): Promise<AttemptResult> {
    const startedAt = now();
    const verdict = await this.#judge(handler, message, startedAt);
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

  async #judge(handler: Handler, message: ClaimedMessage, startedAt: number): Promise<Verdict> {
    const { manager, settings, outages, budget } = this.#setup;
    if (message.state === 'unconfirmed' || this.isStopping) return { outcome: 'released' };
    if (message.state === 'expired') {
      // It does not run now. The random wait separates it from a message that kills the process.
      const wasOutage = outages.hadOneSince(startedAt - settings.leaseMs - settings.pollIntervalMs);
      return { outcome: wasOutage ? 'released' : 'failed', reason: LEASE_EXPIRED };
    }
    const { payload, problem } = decodePayload(message.payload);
    if (problem) return { outcome: 'dead', reason: problem };

    const source = budget && new BudgetedSource(manager.runtime.primary, budget, handler.topic);
    const run = new HandlerRun(handler, message, source);
    this.#runs.add(run);
    try {
      if (!(await run.run(manager, this.leases, payload))) await this.#deleteInBatch(message);
      return { outcome: 'handled' };
    } catch (thrown) {
      const isExcused = run.wasInterrupted(thrown) || this.isStopping;
      // A silent server looks like a slow handler, until something else is asked of it.
      if (!isExcused) await this.#persist(() => this.leases.ping());
      const outcome = isExcused || outages.hadOneSince(startedAt) ? 'released' : 'failed';
      return { outcome, reason: describeFailure(thrown).text, thrown };
    } finally {
      this.#runs.delete(run);
    }
  }

  /** Puts a message back, for a retry or as dead. */
  async #keep(handler: Handler, message: ClaimedMessage, verdict: Verdict): Promise<OutboxOutcome> {
    const { maxAttempts, initialDelayMs, maxDelayMs } = handler.retry;
    const isLast = verdict.outcome === 'failed' && message.attempt >= maxAttempts;
    const outcome = isLast ? 'dead' : verdict.outcome;
    const counts = outcome !== 'released';
    const attempts = counts ? message.attempt : message.attempt - 1;
    const delayMs = backoffMs(counts ? attempts : 0, initialDelayMs, maxDelayMs);
    const release = {
      attempts,
      delayMs: this.isStopping ? 0 : delayMs,
      isDead: outcome === 'dead',
      error: counts ? verdict.reason : undefined,
    };
    return (await this.#persist(() => this.leases.release(message, release)))
      ? outcome
      : 'released';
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
  async #persist<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
    const { manager, outages } = this.#setup;
    const { signal } = this.#closed;
    for (let failures = 0; ; failures++) {
      try {
        if (failures > 0) await manager.runtime.gate.pause(backoffMs(failures, 20, 1_000), signal);
        return await work();
      } catch (error) {
        if (signal.aborted || !manager.runtime.gate.isOpen || !outages.note(error))
          return undefined;
      }
    }
  }
}
