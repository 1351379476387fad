import { createHash } from 'node:crypto';
import { InvalidInputError } from '../../../errors/input-errors.js';

// Clients keep cursors across releases, so a change of layout needs a new number.
// Format 1 is base64url of: the number, a digest of the ordering and the values, the values as JSON.
const FORMAT = 1;
const DIGEST_BYTES = 8;
const LONGEST_CURSOR = 16_384;

/** The sort values of a page's last row. */
export type Position = readonly (string | null)[];

export function invalidCursor(): InvalidInputError {
  return new InvalidInputError(
    'The cursor is damaged, or belongs to another list or ordering. Start from the first page.',
  );
}

/** The digest finds damage and mix-ups. It has no secret, so the values still need checking. */
export function encodeCursor(ordering: string, position: Position): string {
  const json = JSON.stringify(position);
  const digest = createHash('sha256').update(ordering).update(json).digest();
  const parts = [Buffer.of(FORMAT), digest.subarray(0, DIGEST_BYTES), Buffer.from(json)];
  return Buffer.concat(parts).toString('base64url');
}

export function decodeCursor(ordering: string, cursor: unknown): Position {
  if (typeof cursor !== 'string' || cursor.length > LONGEST_CURSOR) throw invalidCursor();
  let position: unknown;
  try {
    position = JSON.parse(Buffer.from(cursor, 'base64url').toString('utf8', 1 + DIGEST_BYTES));
  } catch {
    throw invalidCursor();
  }
  if (isPosition(position) && encodeCursor(ordering, position) === cursor) return position;
  throw invalidCursor();
}

function isPosition(value: unknown): value is Position {
  return Array.isArray(value) && value.every((each) => each === null || typeof each === 'string');
}
