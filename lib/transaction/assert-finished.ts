import { DatabaseConfigError } from '../errors/input-errors.js';

function lazyKindOf(result: object): string | undefined {
  if ('subscribe' in result && typeof result.subscribe === 'function' && 'pipe' in result) {
    return 'an Observable';
  }
  const isGenerator =
    Symbol.toStringTag in result && result[Symbol.toStringTag] === 'AsyncGenerator';
  return isGenerator ? 'an async generator' : undefined;
}

/** Refuses a result whose work would only start after the transaction has committed. */
export function assertFinished(result: unknown): void {
  const kind = typeof result === 'object' && result !== null ? lazyKindOf(result) : undefined;
  if (kind === undefined) return;
  throw new DatabaseConfigError([
    `A unit of work returned ${kind}, which would run after its transaction has ended. Consume it ` +
      'inside the transaction, with lastValueFrom or for await, and return the value.',
  ]);
}
