import { types } from 'node:util';
import { type RawBuilder, sql } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';

type Key = string | Buffer;

const PRINTABLE_ASCII = /^[ -~]*$/;

/** Numbers go as text, which any column takes exactly. As a number, 0 equals nearly every text. */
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

/**
 * The distinct keys of some rows. Only the server knows which of them a related row equals, since
 * its collation may ignore case, accents and trailing spaces, so the query has it say.
 */
export class KeySet {
  readonly #keys: Key[] = [];
  readonly #indexByHex = new Map<string, number>();

  get isEmpty(): boolean {
    return this.#keys.length === 0;
  }

  /** Returns the key's index. */
  add(value: unknown, subject: string): number {
    const key = toKey(value, subject);
    const hex = Buffer.from(key).toString('hex');
    if (!this.#indexByHex.has(hex)) this.#indexByHex.set(hex, this.#keys.push(key) - 1);
    return this.#indexByHex.get(hex)!;
  }

  contains(column: RawBuilder<unknown>): RawBuilder<boolean> {
    return sql<boolean>`${column} in (${sql.join(this.#keys)})`;
  }

  /** An expression for `indexesIn`: "=" and the bytes of the one key, or "~" and a list of indexes. */
  matcher(column: RawBuilder<unknown>): RawBuilder<string> {
    const tests = this.#keys.map(
      (key, index) => sql`if(${column} = ${key}, ${sql.lit(index)}, null)`,
    );
    const compareWithEach = sql<string>`concat_ws(',', '~', ${sql.join(tests)})`;
    if (this.#mayHoldEquals()) return compareWithEach;
    // The usual case, which spares the server a comparison of every row with every key.
    const bytes = sql`cast(${column} as binary)`;
    return sql`if(${this.contains(bytes)}, concat('=', hex(${bytes})), ${compareWithEach})`;
  }

  indexesIn(answer: string): number[] {
    if (answer.startsWith('~')) return answer.split(',').slice(1).map(Number);
    return [this.#indexByHex.get(answer.slice(1).toLowerCase())!];
  }

  /** Whether two of the keys could be one value to the server. */
  #mayHoldEquals(): boolean {
    const texts = this.#keys.filter((key) => typeof key === 'string');
    if (!texts.every((text) => PRINTABLE_ASCII.test(text))) return true;
    const folded = texts.map((text) => text.trim().toLowerCase().replace(/^0+/, ''));
    return new Set(folded).size < texts.length;
  }
}
