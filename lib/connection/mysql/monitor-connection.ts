import type { EndpointSettings, PoolSettings } from '../../config/settings.js';
import { isServerFull } from '../../errors/classify-connect-error.js';
import { ConnectionError } from '../../errors/connection-errors.js';
import { DeadlineTimer } from '../../support/timing/deadline-timer.js';
import { now } from '../../support/timing/clock.js';
import type { Connection } from './connection.js';
import { openConnection } from './open-connection.js';

/** A login takes several round trips, however little the pool allows for one. */
const SHORTEST_CONNECT_MS = 2_000;

type Question<Answer> = (connection: Connection) => Promise<Answer>;

/** Whether a failure to connect means that the server's open connections are lost as well. */
export function isUnreachable(error: unknown): boolean {
  if (!(error instanceof ConnectionError) || isServerFull(error)) return false;
  return error.transient && (error.code ?? error.errno) !== undefined;
}

/**
 * Keeps one connection to a server for asking how it is. That is outside the pool, so a pool whose
 * connections are all stuck cannot hide the fault. It takes one question at a time.
 */
export class MonitorConnection {
  readonly #endpoint: EndpointSettings;
  readonly #answerMs: number;
  readonly #closed = new AbortController();
  #connection: Connection | undefined;

  constructor(endpoint: EndpointSettings, { validationTimeoutMs }: PoolSettings) {
    // Callers wait for the verdict, so it has to come well before their own deadline.
    const patienceMs = Math.max(2 * validationTimeoutMs, SHORTEST_CONNECT_MS);
    this.#endpoint = { ...endpoint, connectTimeout: Math.min(endpoint.connectTimeout, patienceMs) };
    this.#answerMs = validationTimeoutMs;
  }

  /** Only a failure on a new connection counts: an old one may have been dropped on its own. */
  async ask<Answer>(question: Question<Answer>): Promise<Answer> {
    const known = await this.askWithoutConnecting(question);
    if (known) return known.answer;
    const { signal } = this.#closed;
    signal.throwIfAborted();
    return openConnection(this.#endpoint, signal, async (connection) => {
      this.#connection = connection;
      return question(connection);
    });
  }

  /** Gives undefined if there is no connection, or the question fails on it, which closes it. */
  async askWithoutConnecting<Answer>(
    question: Question<Answer>,
  ): Promise<{ answer: Answer } | undefined> {
    if (!this.#connection) return undefined;
    const deadline = new DeadlineTimer(() => this.#hangUp());
    deadline.set(now() + this.#answerMs);
    try {
      return { answer: await question(this.#connection) };
    } catch {
      this.#hangUp();
      return undefined;
    } finally {
      deadline.dispose();
    }
  }

  close(): void {
    this.#closed.abort();
    this.#hangUp();
  }

  #hangUp(): void {
    this.#connection?.close(new ConnectionError('The connection is no longer needed.'));
    this.#connection = undefined;
  }
}
