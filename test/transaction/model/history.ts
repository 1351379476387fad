import type { DatabaseIndex, HookKind, Step } from './programs.js';

/** What a caller learned from the way its call ended. */
export type Answer = 'done' | 'undone' | 'unknown';

/** One run of the code of a transaction, of a savepoint, or of something that joined either. */
export class Frame {
  /** An attempt that was retried keeps this. */
  answer: Answer = 'undone';
  /** Why nothing of it may be committed, whatever its caller is told. */
  mustRollBack: string | undefined;
  ownerAskedForRollback = false;
  readonly outer: Frame | undefined;
  /** The transaction or savepoint that it is, or has joined. */
  readonly level: Frame;
  readonly root: Frame;

  constructor(outer?: Frame, joins = false) {
    this.outer = outer;
    this.level = joins ? outer!.level : this;
    this.root = outer?.root ?? this;
  }

  get chain(): Frame[] {
    return [this, ...(this.outer?.chain ?? [])];
  }
}

export interface Write {
  /** The same in every attempt. */
  readonly step: Step;
  readonly db: DatabaseIndex;
  /** Different in every attempt. */
  readonly text: string;
  readonly frame: Frame | undefined;
  answer: Answer;
  /** The next step of the same work was refused. */
  isFirstHalf?: true;
}

export interface Hook {
  readonly step: Step;
  readonly kind: HookKind;
  readonly frame: Frame;
  calls: number;
}

/** What a program did and was told. It holds nothing that an app could not have seen. */
export class History {
  readonly frames: Frame[] = [];
  readonly writes: Write[] = [];
  readonly hooks: Hook[] = [];
  readonly unexpectedErrors: unknown[] = [];
}
