import { createHash } from 'node:crypto';
import { isRecord } from '../../../config/fields.js';
import { InvalidInputError } from '../../../errors/input-errors.js';

// Clients keep cursors across releases, so a change of layout needs a new number. A cursor is
// base64url of: the number, a digest of the ordering and the values, the values as JSON.
// In format 1 the ordering is the table, columns and directions. Format 2 adds how each column sorts.
// Format 3 is for positions that hold bytes, so that all others still open in an older release.
export type CursorFormat = 1 | 2 | 3;

const DIGEST_BYTES = 8;
const LONGEST_CURSOR = 65_536;

/** A value as the server printed it, or the bytes of text that would not come back the same. */
export type SortValue = string | { readonly hex: string };

/** The sort values of a page's last row. */
export type Position = readonly (SortValue | null)[];

/** Describes the order of rows in which a position has its meaning. */
export type Ordering = (format: CursorFormat, position: Position) => string;

export function invalidCursor(): InvalidInputError {
  return new InvalidInputError(
    'The cursor is damaged, belongs to another list or ordering, or was made before the type of ' +
      'a sort column changed. Start from the first page.',
  );
}

/** The digest finds damage and mix-ups. It has no secret, so the values still need checking. */
export function encodeCursor(
  ordering: Ordering,
  position: Position,
  format: CursorFormat = position.some(isBytes) ? 3 : 2,
): string {
  const json = JSON.stringify(position);
  const digest = createHash('sha256').update(ordering(format, position)).update(json).digest();
  const parts = [Buffer.of(format), digest.subarray(0, DIGEST_BYTES), Buffer.from(json)];
  return Buffer.concat(parts).toString('base64url');
}

export function decodeCursor(ordering: Ordering, cursor: unknown): Position {
  if (typeof cursor !== 'string' || cursor.length > LONGEST_CURSOR) throw invalidCursor();
  const bytes = Buffer.from(cursor, 'base64url');
  let position: unknown;
  try {
    position = JSON.parse(bytes.toString('utf8', 1 + DIGEST_BYTES));
  } catch {
    throw invalidCursor();
  }
  const format = bytes[0] === 1 ? 1 : undefined;
  if (isPosition(position) && encodeCursor(ordering, position, format) === cursor) return position;
  throw invalidCursor();
}

function isBytes(value: unknown): boolean {
  return isRecord(value) && typeof value['hex'] === 'string';
}

function isPosition(value: unknown): value is Position {
  const isValue = (each: unknown): boolean =>
    each === null || typeof each === 'string' || isBytes(each);
  return Array.isArray(value) && value.every(isValue);
}
