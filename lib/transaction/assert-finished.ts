import { DatabaseConfigError } from '../errors/input-errors.js';
import { isAsyncGenerator } from './run-callback.js';

/** Names a result whose work starts only when it is read. */
export function streamKindOf(result: unknown): string | undefined {
  if (typeof result !== 'object' || result === null) return undefined;
  if ('subscribe' in result && typeof result.subscribe === 'function' && 'pipe' in result) {
    return 'an Observable';
  }
  return isAsyncGenerator(result) ? 'an async generator' : undefined;
}

/** Refuses a result whose work would only start after the transaction has committed. */
export function assertFinished(result: unknown): void {
  const kind = streamKindOf(result);
  if (kind === undefined) return;
  throw new DatabaseConfigError([
    `A unit of work returned ${kind}, which would run after its transaction has ended. Consume it ` +
      'inside the transaction, with lastValueFrom or for await, and return the value.',
  ]);
}
