import { count } from '../../config/fields.js';
import { Problems } from '../../config/problems.js';
import { FAULT_KINDS, FaultySource, type PlannedFault } from './faulty-source.js';
import { readTestOptions, runtimeOf, type TestApp, type TestOptions } from './test-app.js';

/** In both kinds of lost commit, the app sends COMMIT and gets no answer. */
export type FaultKind =
  'deadlock' | 'lost-connection' | 'lost-commit-stored' | 'lost-commit-not-stored';

/** Where and how often the fault of `injectFault` happens. */
export interface FaultOptions extends TestOptions {
  /**
   * Fails the transaction's nth statement, from 1. By default the fault comes once all of its code
   * has run, so that all of it is retried. Not for a lost commit.
   */
  atStatement?: number;
  /** How many attempts fail. Default 1. */
  times?: number;
}

/** A fault that waits for its unit of work. */
export interface InjectedFault {
  /** How often it has happened. Assert on it, so that the test cannot pass without the fault. */
  readonly hits: number;
  /** Cancels the faults that have not happened yet. */
  cancel(): void;
}

const FIELDS = { atStatement: count(1), times: count(1) };

/**
 * Makes the next unit of work that writes meet a fault, to show that its code is safe to retry.
 *
 * @example
 * const fault = injectFault(app, 'deadlock');
 * await transfers.send(1, 2, 100);
 * expect(fault.hits).toBe(1);
 */
export function injectFault(
  app: TestApp,
  kind: FaultKind,
  options: FaultOptions = {},
): InjectedFault {
  const given = readTestOptions(FIELDS, options);
  const runtime = runtimeOf(app, given);
  const { atStatement, times = 1 } = given;
  const problems = new Problems();
  if (!FAULT_KINDS.includes(kind)) {
    problems.add('the fault', `must be one of '${FAULT_KINDS.join("', '")}'`);
  } else if (atStatement !== undefined && kind.startsWith('lost-commit')) {
    problems.add('atStatement', `cannot go with '${kind}', which happens at COMMIT`);
  }
  problems.throwIfAny();

  const fault: PlannedFault = { kind, atStatement, times, hits: 0 };
  FaultySource.add(runtime, fault);
  return {
    get hits() {
      return fault.hits;
    },
    cancel: () => FaultySource.remove(runtime, fault),
  };
}
