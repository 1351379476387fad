import { isDeepStrictEqual } from 'node:util';
import type { Outcome } from './stacks/stack.js';

/** How an outcome differs from the reference's, one line for each point. */
export function mismatches(actual: Outcome, reference: Outcome): string[] {
  const lines: string[] = [];
  for (const name of Object.keys({ ...reference.results, ...actual.results })) {
    const [got = 'not run', expected = 'not run'] = [actual.results[name], reference.results[name]];
    if (got !== expected) lines.push(`${name}: ${got} (reference: ${expected})`);
  }
  if (!isDeepStrictEqual(actual.rows, reference.rows)) {
    lines.push(
      `committed: [${actual.rows.join(', ')}] (reference: [${reference.rows.join(', ')}])`,
    );
  }
  const allowed = [...reference.unhandled];
  for (const error of actual.unhandled) {
    if (allowed.includes(error)) allowed.splice(allowed.indexOf(error), 1);
    else lines.push(`unhandled rejection: ${error}`);
  }
  return lines;
}

/**
 * Whether the program has a race that the two runs may have decided differently, as when a write
 * comes just before its method returns in one, and just after in the other. No stack promises either.
 */
export function dependsOnTiming(actual: Outcome, reference: Outcome): boolean {
  if (reference.hasRace) return true;
  return reference.decisiveEvents.some(([step, ending]) => {
    const orders = [actual, reference].map(({ events }) => orderOf(step, ending, events));
    if (step === ending || orders.includes(undefined)) return false;
    return orders[0] !== orders[1] || orders[0] === 'at once';
  });
}

/** A stack knows of a method's end by the server's next answer, or when the call settles. */
function orderOf(step: string, ending: string, events: string[]) {
  const [stepAt, endingAt] = [events.indexOf(step), events.indexOf(ending)];
  if (stepAt < 0 || endingAt < 0) return undefined;
  if (stepAt < endingAt) {
    const settledAt = events.indexOf(step.replace('body', 'end'));
    return settledAt < endingAt ? 'before' : 'at once';
  }
  const between = events.slice(endingAt, stepAt + 1);
  return between.includes('answer') || between.includes(ending.replace('body', 'end'))
    ? 'after'
    : 'at once';
}
