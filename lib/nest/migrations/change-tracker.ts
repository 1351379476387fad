import { type Kysely, sql } from 'kysely';
import type { Runtime } from '../../connection/runtime/runtime.js';
import type { ErrorSummary } from '../../errors/summary.js';
import { templateOf } from '../../support/sql/template.js';
import { tokenize } from '../../support/sql/tokenize.js';
import { Attempt } from '../../transaction/retry/attempt.js';
import { currentContext, runInContext } from '../../transaction/state/context.js';

const SYNTAX_ERROR = 1064;

/** DDL on one object. Others, such as DROP TABLE a, b on MariaDB, keep the part that worked. */
const ATOMIC_DDL =
  /^(?:(?:alter|create|rename) table |create (?:\w+ )?(?:index|view|trigger|procedure|function) |drop (?:table|index|view|trigger|procedure|function) [^,]*$)/;

/** What a statement may have left behind. */
type Change = 'none' | 'if-not-transactional' | 'if-committed' | 'some';

function changeBy(text: string, error: ErrorSummary | undefined): Change {
  const { kind, mayStore } = templateOf(text);
  if (!mayStore) return 'none';
  if (error?.kind === 'outcome-unknown' || kind === 'opaque') return 'some';
  if (!error) return 'if-committed';
  if (error.errno === SYNTAX_ERROR || error.kind === 'statement-refused') return 'none';
  if (kind !== 'implicit-commit') return 'if-not-transactional';
  const words = tokenize(text)
    .map(({ value }) => value || '_')
    .join(' ');
  if (!ATOMIC_DDL.test(words) || /^alter .* partition /.test(words)) return 'some';
  return words.includes(' select ') ? 'if-not-transactional' : 'none';
}

/** Tells whether a migration that failed may have changed anything. */
export class ChangeTracker {
  readonly #runtime: Runtime;
  readonly #changes = new Set<Change>();
  /** It learns of each commit within the migration, on whichever connection. */
  readonly #attempt: Attempt;

  constructor(runtime: Runtime) {
    const { attempt } = currentContext();
    this.#runtime = runtime;
    this.#attempt = new Attempt(attempt, Attempt.budgetWithin(attempt));
  }

  get hasSeenSql(): boolean {
    return this.#changes.size > 0;
  }

  async track(migrate: () => Promise<void>): Promise<void> {
    const stopListening = this.#runtime.events.on(
      'query',
      (query) => void this.#changes.add(changeBy(query.sql, query.error)),
    );
    try {
      await runInContext({ ...currentContext(), attempt: this.#attempt }, migrate);
    } finally {
      stopListening();
      this.#attempt.end();
    }
  }

  async mayHaveChanged(db: Kysely<unknown>): Promise<boolean> {
    const hasWritten = this.#changes.has('if-committed');
    if (this.#changes.has('some') || (hasWritten && !this.#attempt.isRetryable)) return true;
    if (!hasWritten && !this.#changes.has('if-not-transactional')) return false;
    // MyISAM and its like cannot roll back. Through triggers, views and functions a
    // statement can reach any table.
    const { rows } = await sql`
      select 1 from information_schema.tables where engine <> 'InnoDB'
      and table_schema not in ('mysql', 'sys', 'information_schema', 'performance_schema')
      limit 1`.execute(db);
    return rows.length > 0;
  }
}
