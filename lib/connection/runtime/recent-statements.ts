import type { ErrorSummary } from '../../errors/summary.js';

const WINDOW = 1_000;

/** The last 1,000 statements. The rate and the mean are undefined until there is one to go by. */
export interface RecentStatements {
  /** How many there are so far. */
  readonly statements: number;
  /** From 0 to 1. */
  readonly successRate: number | undefined;
  /** Of those that succeeded. */
  readonly meanLatencyMs: number | undefined;
  /** The `kind` of the last error, however long ago. */
  readonly lastErrorKind: ErrorSummary['kind'] | undefined;
}

export class StatementWindow {
  /** Durations, with NaN for a failure. */
  readonly #ring = new Float64Array(WINDOW);
  #count = 0;
  #lastErrorKind: ErrorSummary['kind'] | undefined;

  addSuccess(durationMs: number): void {
    this.#ring[this.#count++ % WINDOW] = durationMs;
  }

  addFailure(kind: ErrorSummary['kind']): void {
    this.#ring[this.#count++ % WINDOW] = NaN;
    this.#lastErrorKind = kind;
  }

  summary(): RecentStatements {
    const statements = Math.min(this.#count, WINDOW);
    const durations = this.#ring.subarray(0, statements).filter((each) => !Number.isNaN(each));
    const totalMs = durations.reduce((sum, each) => sum + each, 0);
    return {
      statements,
      successRate: statements > 0 ? durations.length / statements : undefined,
      meanLatencyMs: durations.length > 0 ? totalMs / durations.length : undefined,
      lastErrorKind: this.#lastErrorKind,
    };
  }
}
