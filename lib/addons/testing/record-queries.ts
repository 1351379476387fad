import type { DatabaseEvent } from '../../support/events/events.js';
import { readTestOptions, runtimeOf, type TestApp, type TestOptions } from './test-app.js';

/** A statement that ran more than once. */
export interface RepeatedQuery {
  /** The SQL, with `?` for each value. */
  readonly sql: string;
  /** How often it ran. */
  readonly count: number;
}

/** The statements since `recordQueries` was called. */
export interface QueryRecording {
  /** The app's statements in the order they ended, failed and retried ones included. */
  readonly queries: readonly DatabaseEvent<'query'>[];
  /** The length of `queries`. */
  readonly count: number;
  /** The statements that ran more than once, whatever their parameters; the most frequent first. */
  repeated(): RepeatedQuery[];
  /** Forgets what was recorded so far, and goes on recording. */
  clear(): void;
  /** Ends the recording. What it holds stays. */
  stop(): void;
}

/**
 * Records the app's statements from now on, whoever makes them.
 *
 * @example
 * const recording = recordQueries(app);
 * await request(server).get('/accounts');
 * expect(recording.repeated()).toEqual([]);
 */
export function recordQueries(app: TestApp, options: TestOptions = {}): QueryRecording {
  const queries: DatabaseEvent<'query'>[] = [];
  return {
    queries,
    get count() {
      return queries.length;
    },
    repeated: () => findRepeated(queries),
    clear: () => void queries.splice(0),
    stop: runtimeOf(app, readTestOptions({}, options)).events.on('query', (query) =>
      queries.push(query),
    ),
  };
}

function findRepeated(queries: readonly { sql: string }[]): RepeatedQuery[] {
  const counts = new Map<string, number>();
  for (const { sql } of queries) counts.set(sql, (counts.get(sql) ?? 0) + 1);
  return Array.from(counts, ([sql, count]) => ({ sql, count }))
    .filter(({ count }) => count > 1)
    .sort((first, second) => second.count - first.count);
}
