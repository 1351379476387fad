import { type RawBuilder, sql } from 'kysely';

// Keys are sent as text or bytes, since the column's type is not known. The servers then get some
// IN lists wrong for numeric columns, and each step here keeps one such list from losing rows.

export type Key = string | Buffer;

const LONGEST_BIT_BYTES = 8;
/** Any number will do that fits every BIGINT, and that few rows hold. */
const FILLER = '1234567890123';

/** MariaDB compares a BIT column with a number only. */
function asBitValues(keys: readonly Key[]): string[] {
  return keys
    .filter((key) => typeof key !== 'string' && key.length > 0 && key.length <= LONGEST_BIT_BYTES)
    .map((key) => String(BigInt(`0x${key.toString('hex')}`)));
}

/** MySQL reads these as negative if their list also holds a key that is no BIGINT UNSIGNED. */
function isAboveSignedRange(key: Key): boolean {
  return typeof key === 'string' && /^\d{19,20}$/.test(key) && BigInt(key) >> 63n === 1n;
}

/** MariaDB keeps only the first key of a list whose keys are all equal as doubles. */
function withFiller(keys: readonly Key[]): readonly Key[] {
  const first = Number(keys[0]);
  const areAlike = keys.length > 1 && keys.every((key) => Number(key) === first);
  return areAlike ? [...keys, FILLER] : keys;
}

/** A condition that an index can serve, true for every row that equals a key and maybe for more. */
export function keyFilter(column: RawBuilder<unknown>, keys: readonly Key[]): RawBuilder<boolean> {
  const all = [...keys, ...asBitValues(keys)];
  const lists = [all.filter((key) => !isAboveSignedRange(key)), all.filter(isAboveSignedRange)];
  const tests = lists
    .filter((list) => list.length > 0)
    .map((list) => sql`${column} in (${sql.join(withFiller(list))})`);
  return sql<boolean>`(${sql.join(tests, sql` or `)})`;
}
