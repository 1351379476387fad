import type { CallOptions } from './stack.js';

/** A transaction or a savepoint, as the reference sees it. */
export class Level {
  state: 'running' | 'returned' | 'threw' = 'running';
  /** The work that the helper started is then still `running`. */
  helperHasReturned = false;
  hasEnded = false;
  isMarked = false;
  /** Work that it did not await has waited for another connection, for nobody knows how long. */
  hasWaitedElsewhere = false;
  /** Its statements and savepoints, one after the other. */
  queue: Promise<unknown> = Promise.resolve();
  pending = 0;
  hasOpenSavepoint = false;
  /** For `Outcome.decisiveEvents`. */
  readonly steps: string[] = [];
  readonly endings: string[] = [];

  constructor(
    readonly options: CallOptions,
    readonly parent?: Level,
  ) {}

  /** This level and those around it, without the savepoints that were kept. */
  get path(): Level[] {
    const outer = this.parent?.path ?? [];
    return this.parent && this.state === 'returned' && !this.isMarked ? outer : [this, ...outer];
  }

  get hasReturned(): boolean {
    return this.state === 'returned' || this.helperHasReturned;
  }

  get root(): Level {
    return this.parent?.root ?? this;
  }
}
