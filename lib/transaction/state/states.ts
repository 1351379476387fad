/** The states that may follow each state. docs/architecture.md draws them. */
type Transitions<State extends string> = Readonly<Record<State, readonly State[]>>;

export type TransactionState =
  | 'active'
  /** COMMIT is on its way, and only its answer can tell the outcome. */
  | 'committing'
  | 'committed'
  /** Rolled back, unless there is an `unknownOutcome`. */
  | 'commit-failed'
  /** It takes no new statement. Those that it has accepted still run. */
  | 'rolling-back'
  | 'rolled-back';

export const TRANSACTION_STATES: Transitions<TransactionState> = {
  active: ['committing', 'rolling-back'],
  committing: ['committed', 'commit-failed'],
  'rolling-back': ['rolled-back'],
  committed: [],
  'commit-failed': [],
  'rolled-back': [],
};

/** The work of a released savepoint is its parent's, and so is any that still comes. */
export type SavepointState = 'open' | 'released' | 'rolled-back';

export const SAVEPOINT_STATES: Transitions<SavepointState> = {
  open: ['released', 'rolled-back'],
  released: [],
  'rolled-back': [],
};

/** How far the code of a unit of work has come. */
export type ScopeState =
  | 'running'
  /** An inner one has returned. Work that it left behind is that of the scope around it. */
  | 'returned'
  /** Work that it left behind still runs, and is rolled back. */
  | 'threw'
  /** A method has returned a plain value, and the work that it started goes on. */
  | 'detached'
  /** It has returned, and is to commit. Reads are still served. */
  | 'finishing'
  | 'closed';

export const SCOPE_STATES: Transitions<ScopeState> = {
  running: ['returned', 'threw', 'detached', 'finishing'],
  detached: ['finishing'],
  finishing: ['closed'],
  returned: [],
  threw: [],
  closed: [],
};

/** Gives `to`. An illegal step is a bug in this package, and must not pass as a commit. */
export function transition<State extends string>(
  states: Transitions<State>,
  from: State,
  to: State,
): State {
  if (states[from].includes(to)) return to;
  throw new Error(`Internal error: the state "${to}" cannot follow "${from}".`);
}
