import { type RawBuilder, sql } from 'kysely';
import { DatabaseError } from '../../../errors/database-error.js';

/** "Illegal mix of collations" (three), "Cannot convert string" and "Conversion from collation impossible". */
const CONVERSION_ERRORS = new Set<unknown>([1267, 1270, 1271, 3854, 3988]);
const ER_INVALID_CHARACTER_STRING = 1300;

/** Servers refuse to compare a column with text that its character set lacks, such as latin1 with an emoji. */
export function isConversionError(error: unknown): boolean {
  return error instanceof DatabaseError && CONVERSION_ERRORS.has(error.errno);
}

/** A literal's bytes are no text of its character set. */
export function isInvalidText(error: unknown): boolean {
  return error instanceof DatabaseError && error.errno === ER_INVALID_CHARACTER_STRING;
}

/** The values that are text with a character that `charset` lacks. `ask` selects one cell. */
export async function unstorableAmong(
  ask: (cell: RawBuilder<string>) => Promise<unknown>,
  charset: string,
  values: readonly unknown[],
): Promise<Set<unknown>> {
  const texts = values.filter((value) => typeof value === 'string');
  const characters = [...new Set(texts.flatMap((text) => Array.from(text)))];
  if (characters.length === 0) return new Set();
  const kept = characters.map(
    (each) =>
      sql`ifnull(hex(convert(convert(${each} using ${sql.raw(charset)}) using utf8mb4)), '')`,
  );
  const hexes = String(await ask(sql`concat_ws(',', ${sql.join(kept)})`)).split(',');
  const lacking = new Set(
    characters.filter((each, at) => !Buffer.from(hexes[at]!, 'hex').equals(Buffer.from(each))),
  );
  return new Set(texts.filter((text) => Array.from(text).some((each) => lacking.has(each))));
}
