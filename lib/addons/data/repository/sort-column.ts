import { type RawBuilder, sql } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';
import { type Column, type Family, isNull, refTo } from '../table/column.js';
import { DATE, dateSides } from '../table/dates.js';
import { DECIMAL, decimalOf, INTEGER } from '../table/equals.js';
import type { IndexPart } from '../table/table-shape.js';
import { invalidCursor, type SortValue } from './cursor.js';

type Sql = RawBuilder<unknown>;

/**
 * How a column's value travels through a cursor. It goes as the server's own text, since the
 * driver drops microseconds, and may round numbers.
 */
interface Codec {
  /** What the server is to print, if not the value itself. */
  readonly print?: (ref: Sql) => Sql;
  readonly pattern: RegExp;
  /** What to compare with, if not the text itself. */
  readonly toOperand?: (text: string, column: Column) => unknown;
}

// ENUM, SET and BIT sort by their number, and compare by it only with a number.
const BY_NUMBER: Codec = {
  print: (ref) => sql`cast(${ref} as unsigned)`,
  pattern: /^\d{1,20}$/,
  toOperand: (text) => BigInt(text),
};

const APPROXIMATE: Codec = {
  // Otherwise FLOAT and DOUBLE(m,d) are printed rounded, and compared with a tolerance.
  print: (ref) => sql`${ref} + 0e0`,
  pattern: /^-?\d+(\.\d+)?(e-?\d{1,3})?$/,
  toOperand: (text) => sql`(${text} + 0e0)`,
};

const HEX = /^([\dA-F]{2})*$/;
/** In others, such as sjis, even a backslash can come back as other bytes. */
const REVERSIBLE_CHARSET = /^(utf8|latin1|ascii)/;

const UNIX_TIME = /^@\d{1,10}(\.\d{1,6})?$/;

/**
 * A TIMESTAMP is sorted in UTC, but printed and compared in the session's zone, where an hour can
 * occur twice. Within three hours of a clock change it goes as Unix time, which uses no index.
 */
const TIMESTAMP: Codec = {
  print: (ref) => {
    const unix = sql`unix_timestamp(${ref})`;
    const [before, after] = [
      sql`from_unixtime(${unix} - 10800)`,
      sql`from_unixtime(${unix} + 10800)`,
    ];
    const isNearChange = sql`timestampdiff(second, ${before}, ${after}) <> 21600`;
    return sql`if(${isNearChange}, concat('@', ${unix}), concat(${ref}))`;
  },
  pattern: new RegExp(`${DATE.source}|${UNIX_TIME.source}`),
};

const CODECS: Readonly<Record<Exclude<Family, 'other'>, Codec>> = {
  integer: { pattern: INTEGER, toOperand: (text) => BigInt(text) },
  decimal: { pattern: DECIMAL, toOperand: (text, column) => decimalOf(column, text) },
  double: APPROXIMATE,
  float: APPROXIMATE,
  text: { pattern: /^/ },
  date: { pattern: DATE },
  time: {
    pattern: /^-?\d{2,3}(:[0-5]\d){2}(\.\d{1,6})?$/,
    toOperand: (text) => sql`cast(${text} as time(6))`,
  },
  binary: {
    print: (ref) => sql`hex(${ref})`,
    pattern: HEX,
    toOperand: (text) => Buffer.from(text, 'hex'),
  },
  enum: BY_NUMBER,
  set: BY_NUMBER,
  bit: BY_NUMBER,
};

/** What an InnoDB index holds of utf8mb4 text. Longer sort keys need a large sort buffer. */
const LONGEST_SORTED = 768;
/** What an InnoDB index holds of anything. */
const LONGEST_KEY = 3_072;

/** MariaDB's index on a NO PAD CHAR sorts with the padding, and comparisons do not, so it is avoided. */
function sortedAsCompared(column: Column): Sql {
  const isIndexInexact = column.type === 'char' && column.collation?.includes('_nopad_');
  return isIndexInexact ? sql`concat(${refTo(column)})` : refTo(column);
}

/** One column of a page's order: how to sort by it, print it, and compare with what was printed. */
export class SortColumn {
  readonly column: Column;
  /** What to sort by. */
  readonly ref: Sql;
  /** The most characters or bytes of a string that are sorted, and 0 for other types. */
  readonly length: number;
  readonly #codec: Codec;

  /** `keyPart` is given for a column of the key, which every page must be able to sort by. */
  constructor(column: Column, keyPart: Pick<IndexPart, 'prefix'> | undefined) {
    const { family, type, size } = column;
    const isString = family === 'text' || family === 'binary';
    const length = /text|blob/.test(type) ? Infinity : isString ? (size[0] ?? 0) : 0;
    // A prefix that is unique sorts as the whole value does.
    const prefix = length > LONGEST_SORTED ? keyPart?.prefix : undefined;
    this.column = column;
    this.ref = prefix ? sql`left(${refTo(column)}, ${sql.lit(prefix)})` : sortedAsCompared(column);
    this.length = prefix ?? length;
    const isForKeysOnly = ['float', 'bit', 'set'].includes(family);
    const isRefused = keyPart
      ? this.length > LONGEST_KEY
      : isForKeysOnly || length > LONGEST_SORTED;
    if (family === 'other' || isRefused) {
      throw new InvalidInputError(
        `Pages cannot be ordered by "${column.name}", a ${type} column. Use a number other than ` +
          `FLOAT, a time, an ENUM, or a string of up to ${LONGEST_SORTED} characters.`,
      );
    }
    this.#codec = type === 'timestamp' ? TIMESTAMP : CODECS[family];
  }

  get printed(): Sql {
    return this.#codec.print?.(this.ref) ?? this.ref;
  }

  /** For text, which the connection's character set may be unable to carry. */
  get printedBytes(): Sql | undefined {
    const { family, charset } = this.column;
    return family === 'text' && charset ? sql`hex(${this.ref})` : undefined;
  }

  /** The text if it is sure to mean these bytes when it is sent back, and otherwise the bytes. */
  exactValue(text: string, hex: string): SortValue {
    const isIntact = Buffer.from(text).equals(Buffer.from(hex, 'hex'));
    return isIntact && REVERSIBLE_CHARSET.test(this.column.charset!) ? text : { hex };
  }

  /**
   * A condition that no row meets. For an ENUM it is an unused number: with FALSE only an equality
   * would be left, and MySQL would sort all its ties in place of seeking to the cursor.
   */
  get noRows(): RawBuilder<boolean> {
    const { family, members } = this.column;
    if (family !== 'enum') return sql`false`;
    return sql`${this.ref} in (${sql.lit(members.length + 1)})`;
  }

  accepts(text: string): boolean {
    return this.#codec.pattern.test(text);
  }

  /** Changes when a migration gives the printed value `text` another place in the order. */
  sortRuleAt(text: SortValue | null): unknown {
    const { family, collation, members } = this.column;
    if (family === 'enum') return members.slice(0, Number(text));
    if (family === 'set') return members;
    if (family === 'text') return collation ?? this.column.type;
    return ['integer', 'decimal', 'double', 'float'].includes(family) ? 'number' : family;
  }

  compare(operator: '<' | '=' | '>', text: SortValue): RawBuilder<boolean> {
    if (typeof text !== 'string') return this.#compareBytes(operator, text.hex);
    const { column, ref } = this;
    if (!this.accepts(text)) throw invalidCursor();
    if (column.family === 'enum' && operator !== '=') return this.#among(operator, Number(text));
    if (column.type === 'timestamp' && UNIX_TIME.test(text)) {
      // MariaDB gives NULL for a zero TIMESTAMP.
      const unix = sql`if(${isNull(ref)}, null, coalesce(unix_timestamp(${ref}), 0))`;
      return sql`${unix} ${sql.raw(operator)} ${decimalOf(column, text.slice(1))}`;
    }
    const { toOperand = (same): unknown => same } = this.#codec;
    const [left, right] =
      column.family === 'date'
        ? dateSides(column, ref, text)
        : [column.family === 'set' ? this.printed : ref, toOperand(text, column)];
    if (right === undefined) throw invalidCursor();
    return sql`${left} ${sql.raw(operator)} ${right}`;
  }

  /** The literal has the column's character set, so it is not converted, and the index serves. */
  #compareBytes(operator: '<' | '=' | '>', hex: string): RawBuilder<boolean> {
    if (!this.printedBytes || !HEX.test(hex)) throw invalidCursor();
    return sql`${this.ref} ${sql.raw(`${operator} _${this.column.charset} x'${hex}'`)}`;
  }

  /** The server uses an index on an ENUM for equality only. Number 0 is the value of an invalid write. */
  #among(operator: '<' | '>', position: number): RawBuilder<boolean> {
    const numbers = Array.from({ length: this.column.members.length + 1 }, (_, number) => number);
    const beyond = operator === '<' ? numbers.slice(0, position) : numbers.slice(position + 1);
    return beyond.length > 0 ? sql`${this.ref} in (${sql.raw(beyond.join(', '))})` : this.noRows;
  }
}
