import type { SessionSource } from '../../../connection/mysql/session-source.js';
import { Dispatcher } from './dispatcher.js';
import type { AttemptResult, Handler } from './handler.js';
import type { WorkerSetup } from './worker.js';

export interface RunDueOptions {
  /** For the outbox's own statements. */
  readonly source: SessionSource;
  readonly skipDelays: boolean;
}

/** For tests: handles messages one at a time until none is due, also those that handlers add. */
export async function runDue(
  setup: WorkerSetup,
  handlers: readonly Handler[],
  { source, skipDelays }: RunDueOptions,
): Promise<AttemptResult[]> {
  const dispatcher = new Dispatcher({ ...setup, source });
  if (skipDelays) for (const { topic } of handlers) await dispatcher.leases.skipDelays(topic);
  const results: AttemptResult[] = [];
  for (let before = -1; before < results.length;) {
    before = results.length;
    for (const handler of handlers) {
      const [message] = (await dispatcher.claimer.claim(handler.topic, 1)).messages;
      if (message) results.push(await dispatcher.dispatch(handler, message));
    }
  }
  return results;
}
