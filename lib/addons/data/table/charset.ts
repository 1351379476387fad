import { DatabaseError } from '../../../errors/database-error.js';
import type { Column } from './column.js';
import { askServer } from './introspection.js';
import type { LooseDatabase } from './table-shape.js';

/** "Illegal mix of collations", "Cannot convert string" and "Conversion from collation impossible". */
const CONVERSION_ERRORS = new Set<unknown>([1267, 3854, 3988]);

/** Servers refuse to compare a column with text that its character set lacks, such as latin1 with an emoji. */
export function isConversionError(error: unknown): boolean {
  return error instanceof DatabaseError && CONVERSION_ERRORS.has(error.errno);
}

/** Whether the value is text with a character that the column cannot store. */
export async function lacksCharacters(
  db: LooseDatabase,
  { collation }: Column,
  value: unknown,
): Promise<boolean> {
  const charset = /^[a-z\d]+/.exec(collation ?? '')?.[0];
  if (charset === undefined || typeof value !== 'string') return false;
  const [row] = await askServer(
    db.withoutPlugins(),
    `select hex(convert(convert(? using ${charset}) using utf8mb4)) as kept`,
    [value],
  );
  return !Buffer.from(String(row!['kept']), 'hex').equals(Buffer.from(value));
}
