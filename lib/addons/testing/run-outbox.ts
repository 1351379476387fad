import { exactFlag } from '../../config/fields.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import type { OutboxOutcome } from '../../support/events/events.js';
import type { OutboxRuntime } from '../outbox/outbox-runtime.js';
import { getOutboxToken } from '../outbox/outbox.js';
import { FaultySource } from './faulty-source.js';
import { readTestOptions, runtimeOf, type TestApp, type TestOptions } from './test-app.js';

/** For `runOutbox`. */
export interface RunOutboxOptions extends TestOptions {
  /** Also runs the messages that are now delayed, or wait for a retry. Default false. */
  skipDelays?: boolean;
}

/** One attempt that `runOutbox` made. */
export interface OutboxAttempt {
  /** What `add` returned. */
  readonly id: string;
  /** The topic given to `add`. */
  readonly topic: string;
  /** What became of the message. */
  readonly outcome: OutboxOutcome;
  /** What the handler threw, if it failed. */
  readonly error: unknown;
}

/**
 * Runs the handlers of the outbox messages that are due, and of those that they add. It works in a
 * test transaction and with `worker: false`. A handler's failure is in the result, and is not thrown.
 *
 * @example
 * expect(await runOutbox(app)).toMatchObject([{ topic: 'receipt', outcome: 'handled' }]);
 */
export async function runOutbox(
  app: TestApp,
  options: RunOutboxOptions = {},
): Promise<OutboxAttempt[]> {
  const given = readTestOptions({ skipDelays: exactFlag }, options);
  const { name, source } = runtimeOf(app, given);
  const results = await outboxOf(app, name).runDue({
    // An injected fault is meant for a handler's transaction, not for the claim before it.
    source: source instanceof FaultySource ? source.inner : source,
    skipDelays: given.skipDelays ?? false,
  });
  return results.map(({ id, topic, outcome, thrown }) => ({ id, topic, outcome, error: thrown }));
}

function outboxOf(app: TestApp, database: string): OutboxRuntime {
  let outbox: OutboxRuntime;
  try {
    outbox = app.get(getOutboxToken(database)).runtime;
  } catch (cause) {
    const problem = `the app has no OutboxModule for the database "${database}"`;
    throw new DatabaseConfigError([problem], { cause });
  }
  if (outbox.hasStarted) return outbox;
  throw new DatabaseConfigError(['runOutbox needs a started app; call app.init() first']);
}
