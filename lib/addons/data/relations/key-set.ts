import { types } from 'node:util';
import { type RawBuilder, sql } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';
import { isNumberOrTime } from '../table/column.js';
import { type Key, keyFilter } from './key-filter.js';

type Sql = RawBuilder<unknown>;

/** How many tests each level of the search in `#search` has. */
const BRANCHES = 32;
const NUMBER = /^([+-]?)(\d+)(?:\.(\d*))?$/;

/** Numbers go as text, which any column takes. As a number, 0 equals nearly every text. */
function toKey(value: unknown, subject: string): Key {
  if (typeof value === 'string') return value;
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return String(value as number);
  if (types.isUint8Array(value)) return Buffer.from(value);
  const problem =
    value === undefined
      ? 'is missing from a row; select it'
      : 'must be a string, a safe integer, a bigint, a Buffer or null';
  throw new InvalidInputError(`${subject} ${problem}.`);
}

/** One spelling for each number, so that '07', '7' and '7.00' are the same. */
function canonicalNumber(text: string): string | undefined {
  const [, sign, whole, fraction = ''] = NUMBER.exec(text.trim()) ?? [];
  if (whole === undefined) return undefined;
  const digits = `${whole.replace(/^0+/, '')}.${fraction.replace(/0+$/, '')}`;
  return sign === '-' && digits !== '.' ? `-${digits}` : digits;
}

function append<Name>(map: Map<Name, number[]>, name: Name, index: number): void {
  const indexes = map.get(name);
  if (indexes) indexes.push(index);
  else map.set(name, [index]);
}

/**
 * The distinct keys of some rows, and which of them a related row belongs to. The column's type is
 * not known here, so the server gives one of three answers for each row:
 *
 * - `n` and a number, which is matched here, as the server would compare it with text as a double;
 * - `x` and the bytes of a binary or BIT column, which are matched here too;
 * - otherwise the indexes of the keys, as only the server knows what its collation takes for equal.
 */
export class KeySet {
  readonly #keys: Key[] = [];
  readonly #indexByHex = new Map<string, number>();
  readonly #indexesByNumber = new Map<string | undefined, number[]>();

  get isEmpty(): boolean {
    return this.#keys.length === 0;
  }

  /** Returns the key's index. */
  add(value: unknown, subject: string): number {
    const key = toKey(value, subject);
    const hex = Buffer.from(key).toString('hex');
    const known = this.#indexByHex.get(hex);
    if (known !== undefined) return known;
    const index = this.#keys.push(key) - 1;
    this.#indexByHex.set(hex, index);
    const number = canonicalNumber(key.toString());
    if (number !== undefined) append(this.#indexesByNumber, number, index);
    return index;
  }

  /** True for every related row, and maybe for some more, which `indexesIn` gives to no key. */
  filter(column: Sql): RawBuilder<boolean> {
    return keyFilter(column, this.#keys);
  }

  /** An expression for `indexesIn`. */
  matcher(column: Sql): RawBuilder<string | null> {
    const isNumber = sql`${isNumberOrTime(column)} and cast(${column} as char) regexp '^-?[0-9.]+$'`;
    const cases = [sql`when ${isNumber} then concat('n', cast(${column} as char))`];
    if (this.#keys.some((key) => typeof key !== 'string')) {
      const bytes = sql`concat(${column})`;
      cases.push(sql`when charset(${bytes}) = 'binary' then concat('x', hex(${bytes}))`);
    }
    const indexes = sql`concat('i', ${this.#search(column, 0, this.#keys.length)})`;
    return sql`case ${sql.join(cases, sql` `)} else ${indexes} end`;
  }

  indexesIn(cell: string | null): readonly number[] {
    const answer = String(cell);
    const value = answer.slice(1);
    if (answer.startsWith('i')) return value.split(',').filter(Boolean).map(Number);
    if (answer.startsWith('n')) return this.#indexesByNumber.get(canonicalNumber(value)) ?? [];
    const index = this.#indexByHex.get(value.toLowerCase());
    return index === undefined ? [] : [index];
  }

  /**
   * Lists the keys from `start` to `end` that equal the column. The server sorts an IN list once and
   * then bisects it, so a tree of lists spares it a comparison of every row with every key.
   */
  #search(column: Sql, start: number, end: number): Sql {
    let step = 1;
    while (step * BRANCHES < end - start) step *= BRANCHES;
    const tests: Sql[] = [];
    for (let from = start; from < end; from += step) {
      const to = Math.min(from + step, end);
      tests.push(
        step === 1
          ? sql`if(${column} = ${this.#keys[from]}, ${sql.lit(from)}, null)`
          : sql`if(${column} in (${sql.join(this.#keys.slice(from, to))}), ${this.#search(column, from, to)}, null)`,
      );
    }
    return sql`concat_ws(',', ${sql.join(tests)})`;
  }
}
