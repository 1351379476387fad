import { type AliasedRawBuilder, type RawBuilder, sql } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';
import { asText, isNull, isNumberOrTime, textOf } from '../table/column.js';
import type { Row, TableShape } from '../table/table-shape.js';
import {
  decodeCursor,
  encodeCursor,
  invalidCursor,
  type Ordering,
  type Position,
  type SortValue,
} from './cursor.js';
import type { RepositorySettings } from './settings.js';
import { SortColumn } from './sort-column.js';

interface Term {
  readonly sort: SortColumn;
  readonly direction: 'asc' | 'desc';
}

// In lower case, so that naming plugins give them back unchanged.
const VALUE_ALIAS = 'steadysort';
const BYTES_ALIAS = `${VALUE_ALIAS}bytes`;
const TYPES_ALIAS = 'steadytypes';

/** The rows that sort after `text` in one column. NULL sorts before every value. */
function beyond({ sort, direction }: Term, text: SortValue | null): RawBuilder<boolean> {
  if (direction === 'asc') {
    return text === null ? sql`${sort.ref} is not null` : sort.compare('>', text);
  }
  // Also for a NOT NULL column, which a migration may change. The server drops the test meanwhile.
  return text === null ? sort.noRows : sql`(${sort.compare('<', text)} or ${isNull(sort.ref)})`;
}

function tiesWith({ sort }: Term, text: SortValue | null): RawBuilder<boolean> {
  return text === null ? isNull(sort.ref) : sort.compare('=', text);
}

/** A total order of a table's rows, and the cursors into it. */
export class Keyset {
  readonly #terms: readonly Term[];
  readonly #ordering: Ordering;
  /** Whether all columns are exact numbers or dates, whose printed values show their type. */
  readonly #isSelfDescribing: boolean;

  constructor({ table, key }: RepositorySettings, shape: TableShape, orderBy: Row) {
    const entries = Object.entries(orderBy).filter(([, direction]) => direction !== undefined);
    // In the direction of the last column, so that an index on the others serves the whole order.
    const tieDirection = entries.at(-1)?.[1] ?? 'asc';
    for (const part of key) {
      if (!entries.some(([name]) => name === part)) entries.push([part, tieDirection]);
    }
    const index = shape.uniqueIndexWithin(key);
    this.#terms = entries.map(([name, direction]) => {
      if (direction !== 'asc' && direction !== 'desc') {
        throw new InvalidInputError("A direction in orderBy must be 'asc' or 'desc'.");
      }
      const column = shape.column(name, 'orderBy');
      const prefix = index?.find((part) => part.name === column.name)?.prefix;
      const keyPart = key.includes(name) ? { prefix } : undefined;
      return { sort: new SortColumn(column, keyPart), direction };
    });
    this.#ordering = (format, position) => {
      const rules = this.#terms.map(({ sort }, at) => sort.sortRuleAt(position[at] ?? null));
      return JSON.stringify(format === 1 ? [table, entries] : [table, entries, rules]);
    };
    this.#isSelfDescribing = this.columns.every(({ column }) =>
      ['integer', 'decimal', 'date'].includes(column.family),
    );
  }

  get columns(): SortColumn[] {
    return this.#terms.map(({ sort }) => sort);
  }

  get order(): RawBuilder<unknown> {
    return sql.join(
      this.#terms.map(({ sort, direction }) => sql`${sort.ref} ${sql.raw(direction)}`),
    );
  }

  /** What to select for `positionOf` and `confirmsTypes`, and to remove again with `strip`. */
  get selections(): AliasedRawBuilder<unknown, string>[] {
    const values = this.columns.flatMap(({ printed, printedBytes }, at) => [
      asText(printed, `${VALUE_ALIAS}${at}`),
      ...(printedBytes ? [asText(printedBytes, `${BYTES_ALIAS}${at}`)] : []),
    ]);
    if (!this.#isSelfDescribing) return values;
    const tests = this.columns.map(({ ref, column }) =>
      column.family === 'date'
        ? isNumberOrTime(ref)
        : // A FLOAT can look like an integer, but does not equal its rounded text.
          sql`${isNumberOrTime(ref)} and ${ref} <=> concat(${ref})`,
    );
    return [...values, asText(sql.join(tests, sql` and `), TYPES_ALIAS)];
  }

  /** Spelt out with OR, since the server uses no index range for a comparison of tuples. */
  after(cursor: unknown): RawBuilder<boolean> {
    const position = decodeCursor(this.#ordering, cursor);
    if (position.length !== this.#terms.length) throw invalidCursor();
    return this.#terms.reduceRight<RawBuilder<boolean> | undefined>((rest, term, index) => {
      const text = position[index] ?? null;
      if (!rest) return beyond(term, text);
      return sql`(${beyond(term, text)} or (${tiesWith(term, text)} and ${rest}))`;
    }, undefined)!;
  }

  /** The conditions for rows that have the same place in the order as this one. */
  tiesWith(row: Row): RawBuilder<boolean>[] {
    return this.positionOf(row).map((text, at) => tiesWith(this.#terms[at]!, text));
  }

  positionOf(row: Row): Position {
    return this.textsOf(row).map((text, at) => {
      const { sort } = this.#terms[at]!;
      if (text === null || !sort.printedBytes) return text;
      return sort.exactValue(text, textOf(row[`${BYTES_ALIAS}${at}`])!);
    });
  }

  /** The sort values as they arrived. */
  textsOf(row: Row): (string | null)[] {
    return this.#terms.map((_, at) => textOf(row[`${VALUE_ALIAS}${at}`]));
  }

  cursorOf(row: Row): string {
    return encodeCursor(this.#ordering, this.positionOf(row));
  }

  /** Whether the rows show that their sort columns still have the types that this keyset assumed. */
  confirmsTypes(rows: readonly Row[]): boolean {
    const fits = (row: Row): boolean =>
      textOf(row[TYPES_ALIAS]) === '1' &&
      this.textsOf(row).every((text, at) => text === null || this.#terms[at]!.sort.accepts(text));
    return this.#isSelfDescribing && rows.length > 0 && rows.every(fits);
  }

  strip(row: Row): Row {
    const { [TYPES_ALIAS]: _, ...rest } = row;
    return Object.fromEntries(
      Object.entries(rest).filter(([name]) => !name.startsWith(VALUE_ALIAS)),
    );
  }
}
