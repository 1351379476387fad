import { DatabaseConfigError } from '../../errors/input-errors.js';
import { FAULT_KINDS, FaultySource, type PlannedFault } from './faulty-source.js';
import { runtimeOf, type TestApp, type TestOptions } from './test-app.js';

/** In both kinds of lost commit, the app sends COMMIT and gets no answer. */
export type FaultKind =
  'deadlock' | 'lost-connection' | 'lost-commit-stored' | 'lost-commit-not-stored';

/** Where and how often `injectFault` strikes. */
export interface FaultOptions extends TestOptions {
  /**
   * Fails the unit's nth statement, from 1. By default the fault comes once all of the unit's code
   * has run, so that all of it is repeated. Not for a lost commit.
   */
  atStatement?: number;
  /** How many attempts fail. Default 1. */
  times?: number;
}

/** A fault that waits for its unit of work. */
export interface InjectedFault {
  /** How often it has struck. Assert on it, so that the test cannot pass without the fault. */
  readonly hits: number;
  /** Calls off the strikes that are still to come. */
  cancel(): void;
}

/**
 * Makes the next unit of work that writes meet a fault, to show that its code is safe to repeat.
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
  const runtime = runtimeOf(app, options, 'atStatement', 'times');
  const { atStatement, times = 1 } = options;
  const problems = Object.entries({ atStatement, times })
    .filter(([, value = 1]) => !Number.isInteger(value) || value < 1)
    .map(([key]) => `${key} must be a whole number of at least 1`);
  if (!FAULT_KINDS.includes(kind)) {
    problems.push(`the fault must be one of '${FAULT_KINDS.join("', '")}'`);
  } else if (atStatement !== undefined && kind.startsWith('lost-commit')) {
    problems.push(`atStatement cannot go with '${kind}', which strikes at COMMIT`);
  }
  if (problems.length > 0) throw new DatabaseConfigError(problems);

  const fault: PlannedFault = { kind, atStatement, times, hits: 0 };
  FaultySource.add(runtime, fault);
  return {
    get hits() {
      return fault.hits;
    },
    cancel: () => FaultySource.remove(runtime, fault),
  };
}
