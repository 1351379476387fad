import { type AliasedRawBuilder, type RawBuilder, sql } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';
import { type Column, refTo } from '../table/column.js';
import type { Row, TableShape } from '../table/table-shape.js';
import { decodeCursor, encodeCursor, invalidCursor } from './cursor.js';
import { printed, type SortValue, sortValueOf, textOfPrinted } from './sort-value.js';

interface Term {
  readonly column: Column;
  readonly direction: 'asc' | 'desc';
  readonly value: SortValue;
  /** In lower case, so that naming plugins give it back unchanged. */
  readonly alias: string;
}

function termOf(column: Column, direction: unknown, index: number): Term {
  if (direction !== 'asc' && direction !== 'desc') {
    throw new InvalidInputError("A direction in orderBy must be 'asc' or 'desc'.");
  }
  const value = sortValueOf(column);
  if (value) return { column, direction, value, alias: `steadysort${index}` };
  throw new InvalidInputError(
    `Pages cannot be ordered by "${column.name}": a cursor would not be exact for this ` +
      `${column.type} column. Use a number other than FLOAT, a time, an ENUM, or a string of up ` +
      'to 255 characters.',
  );
}

/** The rows that sort after `operand` in one column. NULL sorts before every value. */
function beyond({ column, direction }: Term, operand: unknown): RawBuilder<boolean> {
  const ref = refTo(column);
  if (direction === 'asc') {
    return operand === null ? sql`${ref} is not null` : sql`${ref} > ${operand}`;
  }
  if (operand === null) return sql`false`;
  return column.isNullable
    ? sql`(${ref} < ${operand} or ${ref} is null)`
    : sql`${ref} < ${operand}`;
}

/** A total order of a table's rows, and the cursors into it. */
export class Keyset {
  readonly #terms: readonly Term[];
  readonly #identity: string;

  constructor(table: string, shape: TableShape, key: string, orderBy: Row) {
    const entries = Object.entries(orderBy).filter(([, direction]) => direction !== undefined);
    // In the direction of the last column, so that an index on the others serves the whole order.
    if (!entries.some(([name]) => name === key)) entries.push([key, entries.at(-1)?.[1] ?? 'asc']);
    this.#terms = entries.map(([name, direction], index) =>
      termOf(shape.column(name, 'orderBy'), direction, index),
    );
    this.#identity = JSON.stringify([table, entries]);
  }

  get order(): RawBuilder<unknown> {
    return sql.join(
      this.#terms.map(({ column, direction }) => sql`${refTo(column)} ${sql.raw(direction)}`),
    );
  }

  /** What to select for `cursorOf`, and to remove again with `strip`. */
  get selections(): AliasedRawBuilder<unknown, string>[] {
    return this.#terms.map(({ column, value, alias }) => printed(column, value).as(alias));
  }

  /** Spelt out with OR, since the server uses no index range for a comparison of tuples. */
  after(cursor: unknown): RawBuilder<boolean> {
    const position = decodeCursor(this.#identity, cursor);
    if (position.length !== this.#terms.length) throw invalidCursor();
    return this.#terms.reduceRight<RawBuilder<boolean> | undefined>((rest, term, index) => {
      const text = position[index] ?? null;
      if (text !== null && !term.value.pattern.test(text)) throw invalidCursor();
      const operand = text === null ? null : term.value.toOperand(text);
      if (!rest) return beyond(term, operand);
      const ties = operand === null ? sql`is null` : sql`= ${operand}`;
      return sql`(${beyond(term, operand)} or (${refTo(term.column)} ${ties} and ${rest}))`;
    }, undefined)!;
  }

  cursorOf(row: Row): string {
    const position = this.#terms.map(({ alias }) => textOfPrinted(row[alias]));
    return encodeCursor(this.#identity, position);
  }

  strip(row: Row): Row {
    const isOwn = ([name]: [string, unknown]): boolean =>
      !this.#terms.some(({ alias }) => alias === name);
    return Object.fromEntries(Object.entries(row).filter(isOwn));
  }
}
