import { InvalidInputError } from '../../../errors/input-errors.js';
import { QueryError } from '../../../errors/query-errors.js';
import type { Row, TableShape } from '../table/table-shape.js';

/** The longest name that a column can have. */
const LONGEST_NAME = 64;
/** A trigger's own message, whose numbers mean what its author likes. */
const ER_SIGNAL_EXCEPTION = 1644;

/** In quotes and on one line, with what cannot be seen spelt out, such as a byte order mark. */
function quoted(name: string): string {
  return JSON.stringify(name.slice(0, LONGEST_NAME)).replace(
    /(?! )[\p{C}\p{Z}]/gu,
    (character) => `\\u{${character.codePointAt(0)!.toString(16)}}`,
  );
}

/** A file without a header has values for names, and values stay out of errors. */
export function unknownColumn(
  name: string,
  row: Row,
  number: number,
  shape: TableShape,
): InvalidInputError {
  const hasNames = Object.keys(row).some((each) => shape.has(each.trim()));
  const detail = hasNames
    ? `: ${quoted(name)}.`
    : ". None of its names is a column, so check the table, and a file's header and delimiter.";
  return new InvalidInputError(`Row ${number} names a column that does not exist${detail}`);
}

/** The server counts rows from the start of its statement, and the caller from that of the source. */
export function countFromSource(error: unknown, rowsBefore: number): unknown {
  if (!(error instanceof QueryError) || error.errno === ER_SIGNAL_EXCEPTION) return error;
  const { message, stack } = error;
  error.message = message.replace(/(?<= at row )\d+$/, (row) => String(rowsBefore + Number(row)));
  if (stack) error.stack = stack.replace(message, () => error.message);
  return error;
}
