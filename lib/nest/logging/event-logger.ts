import { Logger } from '@nestjs/common';
import { DEFAULT_NAME } from '../../dialect/dialect.js';
import type { DatabaseEvent, ServerAddress } from '../../support/events/events.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { now } from '../../support/timing/clock.js';
import { appFrame, callerOf } from './caller.js';
import { describeFailure } from './failure.js';
import { watchRepeatedQueries } from './repeated-queries.js';
import { shapeOf } from './shape.js';
import { oneLine, parameterTexts } from './text.js';

/** A server that stays read-only is left again at every write, which is one incident. */
const FAILOVER_QUIET_MS = 60_000;

const TASKS: Record<DatabaseEvent<'background-error'>['task'], string> = {
  afterCommit: 'An afterCommit hook failed; the transaction stays committed',
  afterRollback: 'An afterRollback hook failed',
  afterUnknownOutcome: 'An afterUnknownOutcome hook failed',
  prune: 'Pruning old commit markers or idempotency keys failed',
  listener: 'A listener failed',
  outbox: 'The outbox worker could not use its table',
  transaction: 'A transaction failed after its method had returned; declare the method async',
};

const ms = (duration: number): string => `${Math.round(duration)} ms`;
const nameOf = ({ host, port }: ServerAddress): string => (port ? `${host}:${port}` : host);

/** Writes one database's incidents to Nest's logger. By default it hears no per-statement event. */
export class EventLogger {
  readonly #logger: Logger;
  #lastFailover: { server: string; at: number } | undefined;

  constructor({ name, events, settings }: Runtime) {
    this.#logger = new Logger(name === DEFAULT_NAME ? 'Database' : `Database(${name})`);

    // A replica's outage also comes as a change of its state.
    events.on('down', ({ pool, message }) => {
      if (pool === name) this.#write('error', `The database is unavailable. ${message}`);
    });
    events.on('up', ({ pool, downMs }) => {
      if (pool === name) this.#write('log', `The database is back after ${ms(downMs)}.`);
    });
    events.on('failover', (event) => this.#failover(event));
    events.on('replica-state', (event) => this.#replicaState(event));
    events.on('outcome-unknown', ({ commitId }) => {
      const next = commitId ? ` Ask UnitOfWork.commitOutcome('${commitId}').` : '';
      const caller = callerOf('');
      const what = caller ? `A write of ${caller}` : 'A write';
      this.#write('error', `${what} may or may not be committed.${next}`);
    });
    events.on('commit-verified', ({ commitId, committed }) => {
      const finding = committed ? 'committed' : 'not committed';
      this.#write('warn', `The answer to commit ${commitId} was lost; it was ${finding}.`);
    });
    events.on('slow-query', (event) => this.#slowQuery(event));
    events.on('leak', ({ pool, heldMs, stack }) => {
      const held = `A connection of pool "${pool}" has been held for ${ms(heldMs)}`;
      const borrower = appFrame(stack) ?? 'code that left no frame of the app';
      this.#write('warn', `${held} (pool.leakWarningMs) by ${borrower}`);
    });
    events.on('outbox-attempt', (event) => this.#outboxAttempt(event));
    events.on('warning', ({ message }) => this.#write('warn', message));
    events.on('background-error', (event) => this.#backgroundError(event));

    const threshold = settings.logging.repeatedQueryThreshold;
    if (threshold === 0) return;
    watchRepeatedQueries(events, threshold, (handler, sql) =>
      this.#write('warn', `Possible N+1: one request to ${handler} ran ${threshold} times: ${sql}`),
    );
  }

  #write(level: 'log' | 'warn' | 'error', message: string): void {
    this.#logger[level](oneLine(message));
  }

  #failover(event: DatabaseEvent<'failover'>): void {
    const last = this.#lastFailover;
    const server = nameOf(event.server);
    if (last?.server === server && now() - last.at < FAILOVER_QUIET_MS) return;
    this.#lastFailover = { server, at: now() };
    this.#write('warn', `${server} no longer takes writes; its connections are being replaced.`);
  }

  #replicaState({ pool, server, state, reason }: DatabaseEvent<'replica-state'>): void {
    const replica = `Replica "${pool}" at ${nameOf(server)}`;
    if (state === 'up') this.#write('log', `${replica} takes reads.`);
    else this.#write('warn', `${replica} is ${state}, and is skipped. ${reason ?? ''}`.trim());
  }

  #slowQuery({ sql, parameters, durationMs, stack }: DatabaseEvent<'slow-query'>): void {
    const caller = callerOf(stack);
    const values = parameters?.length ? ` -- ${JSON.stringify(parameterTexts(parameters))}` : '';
    const what = `Slow query (${ms(durationMs)})${caller ? ` in ${caller}` : ''}`;
    this.#write('warn', `${what}: ${shapeOf(sql).text}${values}`);
  }

  #outboxAttempt({ id, topic, attempt, outcome, reason }: DatabaseEvent<'outbox-attempt'>): void {
    if (outcome !== 'failed' && outcome !== 'dead') return;
    const what = `Outbox message ${id} of topic "${topic}" failed in attempt ${attempt}`;
    if (outcome === 'dead') this.#write('error', `${what}, and is dead: ${reason}`);
    else this.#write('warn', `${what}, and will be retried: ${reason}`);
  }

  #backgroundError({ task, error }: DatabaseEvent<'background-error'>): void {
    const { text, stack } = describeFailure(error);
    this.#logger.error(oneLine(`${TASKS[task]}: ${text}`), stack);
  }
}
