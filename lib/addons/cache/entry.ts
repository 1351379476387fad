import { decodeValue, encodeValue } from '../../support/encoding/value-codec.js';

// Entries outlive a release, so a change to these fields needs a new number.
const FORMAT = 1;

export interface Entry {
  /** The versions that its tags had before the query began. */
  readonly versions: string;
  /** When the query began, by the wall clock, which instances share. */
  readonly readAt: number;
  readonly rows: unknown[];
}

export function encodeEntry(entry: Entry): string {
  return encodeValue({ entry: FORMAT, ...entry }, 'A cached result');
}

/** Undefined for anything but an entry of this format. Each call gives rows of its own. */
export function decodeEntry(text: string | undefined): Entry | undefined {
  if (text === undefined) return undefined;
  try {
    const value = decodeValue(text) as Entry & { entry: unknown };
    const isWhole = typeof value.readAt === 'number' && Array.isArray(value.rows);
    return value.entry === FORMAT && isWhole ? value : undefined;
  } catch {
    return undefined;
  }
}
