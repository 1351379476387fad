import { type Kysely, sql } from 'kysely';
import type { Runtime } from '../../connection/runtime/runtime.js';
import type { ErrorSummary } from '../../errors/summary.js';
import { templateOf } from '../../support/sql/template.js';
import { tokenize } from '../../support/sql/tokenize.js';

const SYNTAX_ERROR = 1064;

/** DDL on one object. Others, such as DROP TABLE a, b on MariaDB, keep the part that worked. */
const ATOMIC_DDL =
  /^(?:(?:alter|create|rename) table |create (?:\w+ )?(?:index|view|trigger|procedure|function) |drop (?:table|index|view|trigger|procedure|function) [^,]*$)/;

/** What a statement may have left behind. */
type Change = 'none' | 'if-not-transactional' | 'some';

function changeBy(text: string, error: ErrorSummary | undefined): Change {
  const { kind, mayStore } = templateOf(text);
  if (!mayStore) return 'none';
  if (!error || error.kind === 'outcome-unknown' || kind === 'opaque') return 'some';
  if (error.errno === SYNTAX_ERROR || error.kind === 'statement-refused') return 'none';
  if (kind !== 'implicit-commit') return 'if-not-transactional';
  const words = tokenize(text)
    .map(({ value }) => value || '_')
    .join(' ');
  if (!ATOMIC_DDL.test(words) || /^alter .* partition /.test(words)) return 'some';
  return words.includes(' select ') ? 'if-not-transactional' : 'none';
}

/**
 * Tells whether a migration that failed may have changed anything. The app's other statements
 * count too, which errs on the side of yes.
 */
export class ChangeTracker {
  readonly stop: () => void;
  readonly #changes = new Set<Change>();

  constructor({ events }: Runtime) {
    this.stop = events.on(
      'query',
      (query) => void this.#changes.add(changeBy(query.sql, query.error)),
    );
  }

  async mayHaveChanged(db: Kysely<unknown>): Promise<boolean> {
    if (this.#changes.has('some')) return true;
    if (!this.#changes.has('if-not-transactional')) return false;
    // MyISAM and its like keep the rows before the one that failed. Through triggers, views and
    // functions a statement can reach any table.
    const { rows } = await sql`
      select 1 from information_schema.tables where engine <> 'InnoDB'
      and table_schema not in ('mysql', 'sys', 'information_schema', 'performance_schema')
      limit 1`.execute(db);
    return rows.length > 0;
  }
}
