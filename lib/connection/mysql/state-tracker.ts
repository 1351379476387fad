import type { ResultSetHeader } from 'mysql2';
import type { Settings } from '../../config/settings.js';
import type { Statement } from '../../support/sql/statement.js';
import { Status } from './driver-connection.js';
import { isOn, type ServerFacts } from './server-facts.js';

export const ENABLE_TRACKING = 'set session session_track_state_change = 1';

// MariaDB keeps back a report that it could not send until another tracker has something to say.
// Setting the time zone is such a thing, and is no change itself while tracking is off.
const FLUSH_MARIADB_REPORT = 'set session session_track_state_change = 0, time_zone = @@time_zone';

/** Whether the server can be asked to report each change of session state. */
export function tracksState({ variables, flavour }: ServerFacts, settings: Settings): boolean {
  const tracking = variables.get('session_track_state_change');
  // A proxy may pin the connection for the SET that turns tracking on.
  if (tracking === undefined || (settings.transactions.explicitBegin && !isOn(tracking))) {
    return false;
  }
  // With transaction tracking, MariaDB flags every read.
  if (flavour === 'mariadb') return !isOn(variables.get('session_track_transaction_info'));
  return flavour === 'mysql';
}

/**
 * Follows the server's reports of changed session state. They show what the SQL does not: changes
 * made by triggers and stored functions. Only an OK packet carries a report, so after rows or an
 * error the state can be `unsure`. The status flag alone proves nothing: BEGIN raises it on MySQL.
 */
export class StateTracker {
  state: 'unchanged' | 'unsure' | 'changed' = 'unchanged';
  readonly #isEnabled: boolean;
  readonly #isMariaDb: boolean;

  constructor(facts: ServerFacts, settings: Settings) {
    this.#isEnabled = tracksState(facts, settings);
    this.#isMariaDb = facts.flavour === 'mariadb';
  }

  noteAnswer(answer: unknown, status: number, statement: Statement | undefined): void {
    if (!this.#isEnabled || this.state === 'changed' || !answer) return;
    const isFlagged = (status & Status.SessionStateChanged) !== 0;
    if (Array.isArray(answer)) {
      // MySQL sets no flag on rows, so any call of a stored function is in doubt.
      const mayHaveChanged = this.#isMariaDb ? isFlagged : statement?.template.mayStore;
      if (mayHaveChanged) this.state = 'unsure';
    } else if (isFlagged && (answer as ResultSetHeader).stateChanges?.trackStateChange) {
      this.state = 'changed';
    } else if (isFlagged || !this.#isMariaDb) {
      this.state = 'unchanged';
    }
  }

  /** What a trigger or function has set stays, although its statement failed. */
  noteFailure(statement: Statement | undefined): void {
    const mayHaveChanged = this.#isEnabled && statement?.template.mayStore;
    if (mayHaveChanged && this.state === 'unchanged') this.state = 'unsure';
  }

  /** Runs a SET of the package's own, whose report is not the borrower's doing. */
  async ignoring(set: () => Promise<unknown>): Promise<void> {
    // A report that is still due would be merged with that of the SET.
    const after = this.state === 'unchanged' ? 'unchanged' : 'changed';
    await set();
    this.state = after;
  }

  /** Makes the server send the report that may be due. Returns whether nothing has changed. */
  async confirmUnchanged(run: (text: string) => Promise<unknown>): Promise<boolean> {
    await run(this.#isMariaDb ? FLUSH_MARIADB_REPORT : 'do 0');
    if (this.state !== 'unchanged') return false;
    if (this.#isMariaDb) await this.ignoring(() => run(ENABLE_TRACKING));
    return true;
  }
}
