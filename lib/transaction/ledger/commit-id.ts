import { randomFillSync } from 'node:crypto';
import { InvalidInputError } from '../../errors/input-errors.js';

// Six bytes of Unix time in milliseconds, then ten random ones. Time first makes inserts appends,
// lets pruning read a range of the primary key, and tells an id's age once its row is gone.
// It is the app's date, not a timer: ids, their age and pruning only have to agree on it.
const LENGTH = 16;
const TIME_BYTES = 6;
const IDS_PER_FILL = 128;

let supply = Buffer.alloc(0);

export function createCommitId(): Buffer {
  if (supply.length === 0) supply = randomFillSync(Buffer.allocUnsafe(LENGTH * IDS_PER_FILL));
  const id = supply.subarray(0, LENGTH);
  supply = supply.subarray(LENGTH);
  id.writeUIntBE(Date.now(), 0, TIME_BYTES);
  return id;
}

/** Sorts before every id made at `time` or later. */
export function firstCommitIdAt(time: number): Buffer {
  const id = Buffer.alloc(LENGTH);
  id.writeUIntBE(Math.max(0, time), 0, TIME_BYTES);
  return id;
}

export function ageOfCommitId(id: Buffer): number {
  return Date.now() - id.readUIntBE(0, TIME_BYTES);
}

export function commitIdToText(id: Buffer): string {
  return id.toString('hex');
}

export function commitIdFromText(text: string): Buffer {
  if (typeof text === 'string' && /^[\da-f]{32}$/i.test(text)) return Buffer.from(text, 'hex');
  throw new InvalidInputError('A commit id is the 32 hex digits in OutcomeUnknownError.commitId.');
}
