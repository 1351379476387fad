import { StatementRefusedError } from '../../errors/input-errors.js';
import { tokenize } from '../../support/sql/tokenize.js';

const SHAPE =
  /^(?:(?<alter>alter table)|create (?:(?:unique|fulltext|spatial) )?index|(?<drop>drop index)) /;
const OWN_CHOICE = / lock | algorithm (?:= )?(?:default|instant|nocopy|inplace|copy) /;

/** How `onlineDdl` made a change. With each of them, other connections could go on writing. */
export type OnlineDdlAlgorithm = 'instant' | 'inplace' | 'copy';

/**
 * The statement for each algorithm, cheapest first. A server that would block writes refuses
 * LOCK=NONE; only MariaDB 11.2 and later accept it with COPY.
 */
export function onlineVariants(sql: string): [OnlineDdlAlgorithm, string][] {
  const tokens = tokenize(sql);
  while (tokens.at(-1)?.value === ';') tokens.pop();
  const words = `${tokens.map(({ value }) => value || '_').join(' ')} `;
  const shape = SHAPE.exec(words)?.groups;
  const on = tokens.find(({ value }) => value === 'on');
  if (!shape || (shape.drop && !on) || words.includes(' ; ')) {
    throw new StatementRefusedError(
      'onlineDdl takes one ALTER TABLE, CREATE INDEX or DROP INDEX … ON statement.',
    );
  }
  if (OWN_CHOICE.test(words) || tokens.some(({ conditional }) => conditional)) {
    throw new StatementRefusedError(
      'onlineDdl chooses ALGORITHM and LOCK itself. Remove those clauses, and any /*! comment.',
    );
  }
  // Cut after the last token, or a closing comment would swallow what is appended.
  const text = sql.slice(0, tokens.at(-1)!.end);
  if (!shape.alter && !shape.drop) {
    return [
      ['inplace', `${text} algorithm=inplace lock=none`],
      ['copy', `${text} algorithm=copy lock=none`],
    ];
  }
  // MariaDB's DROP INDEX takes neither clause.
  const alter = shape.alter
    ? text
    : `alter table${text.slice(on!.end)} ${text.slice(0, on!.start)}`;
  return [
    ['instant', `${alter}, algorithm=instant`],
    ['inplace', `${alter}, algorithm=inplace, lock=none`],
    ['copy', `${alter}, algorithm=copy, lock=none`],
  ];
}
