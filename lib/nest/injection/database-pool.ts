import { Observable } from 'rxjs';
import type { DatabaseEvent, DatabaseEventType } from '../../support/events/events.js';
import type { PoolStats } from '../../connection/pool/pool.js';
import type { Runtime } from '../../connection/runtime/runtime.js';

/** A view of one database's pool, and of what happens in it. */
export class DatabasePool {
  /** The `name` given to `DatabaseModule`, or `default`. */
  readonly name: string;
  /** Every event, as it happens. It completes at shutdown. For one type of event, `on` costs less. */
  readonly events$: Observable<DatabaseEvent>;
  readonly #runtime: Runtime;

  /** @internal */
  constructor(runtime: Runtime) {
    this.name = runtime.name;
    this.#runtime = runtime;
    this.events$ = new Observable((subscriber) =>
      runtime.events.onAll((event) => {
        subscriber.next(event);
        if (event.type === 'closed') subscriber.complete();
      }),
    );
  }

  /** The primary's connections now, and counters since the start. */
  stats(): PoolStats {
    return this.#runtime.primary.stats();
  }

  /**
   * Calls `listener` for each event of one type, in the async context of the work that caused it.
   * What it throws is logged and affects nothing else. Returns how to stop listening.
   *
   * @example
   * pool.on('outcome-unknown', ({ commitId }) => pager.alert(commitId));
   */
  on<Type extends DatabaseEventType>(
    type: Type,
    listener: (event: DatabaseEvent<Type>) => unknown,
  ): () => void {
    return this.#runtime.events.on(type, listener);
  }
}
