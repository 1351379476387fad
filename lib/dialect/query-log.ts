import { type CompiledQuery, Log, type LogConfig } from 'kysely';
import type { EventBus } from '../support/events/event-bus.js';
import { now } from '../support/timing/clock.js';

/** Calls `kysely.log`. A logger that throws must not turn a committed write into a rejection. */
export class QueryLog {
  readonly #log: Log;
  readonly #report: (error: unknown) => void;

  constructor(config: LogConfig, events: EventBus) {
    this.#log = new Log(config);
    this.#report = (error) => events.emit({ type: 'background-error', task: 'listener', error });
  }

  async observe<Result>(query: CompiledQuery, run: () => Promise<Result>): Promise<Result> {
    const startedAt = now();
    let result: Result;
    try {
      result = await run();
    } catch (error) {
      await this.failed(error, query, startedAt);
      throw error;
    }
    await this.succeeded(query, startedAt, false);
    return result;
  }

  succeeded(query: CompiledQuery, startedAt: number, isStream: boolean): Promise<void> {
    return this.#log
      .query(() => ({ level: 'query', isStream, query, queryDurationMillis: now() - startedAt }))
      .catch(this.#report);
  }

  failed(error: unknown, query: CompiledQuery, startedAt: number): Promise<void> {
    return this.#log
      .error(() => ({ level: 'error', error, query, queryDurationMillis: now() - startedAt }))
      .catch(this.#report);
  }
}
