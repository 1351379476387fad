import { Propagation } from '../../config/transaction-options.js';
import { currentContext } from '../../transaction/state/context.js';
import { PendingWork } from '../../transaction/state/pending-work.js';
import type { SavepointLevel } from '../../transaction/state/savepoint-level.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { isWrite, type PrismaRequest } from './client-internals.js';

type Send = () => Promise<unknown>;

const NESTED = { propagation: Propagation.Nested };
const RELATION_WRITE = /^(create|connect|disconnect|set|update|upsert|delete)/;

/** The end of the last write in each transaction or savepoint, while one is running. */
const lastWrites = new WeakMap<SavepointLevel, Promise<void>>();
const runningCalls = new WeakMap<SavepointLevel, PendingWork>();

/** Undefined if no call is running in the transaction or savepoint of `scope`. */
export function runningCallsEnded({ level }: TransactionScope): Promise<void> | undefined {
  const calls = runningCalls.get(level);
  return calls?.isEmpty === false ? calls.drained() : undefined;
}

function writesRelation(field: unknown): boolean {
  if (typeof field !== 'object' || field === null || ArrayBuffer.isView(field)) return false;
  return Object.keys(field).some((key) => RELATION_WRITE.test(key));
}

/**
 * Whether the call can fail after it has written. This only saves the round trip of a savepoint:
 * if a call without one does fail halfway, `PrismaTransaction` marks the unit of work for rollback.
 */
function mayFailHalfway({ action, args }: PrismaRequest): boolean {
  if (action === 'createMany') return true;
  const records = [args?.data, args?.create, args?.update];
  return records.some((record) => Object.values(record ?? {}).some(writesRelation));
}

export async function inSavepoint(manager: TransactionManager, send: Send): Promise<unknown> {
  return await manager.run(send, NESTED);
}

/**
 * Runs a call in the caller's unit of work. A write has several statements, so later calls wait
 * for its end, as in Prisma's own transactions. Otherwise two upserts of one key would both insert.
 */
export async function runJoined(
  manager: TransactionManager,
  scope: TransactionScope,
  request: PrismaRequest,
  send: Send,
): Promise<unknown> {
  const { level } = scope;
  const writes = isWrite(request);
  const earlierWrite = lastWrites.get(level);
  let end: (() => void) | undefined;
  const ended = writes ? new Promise<void>((resolve) => (end = resolve)) : undefined;
  if (ended) lastWrites.set(level, ended);
  const calls = runningCalls.get(level) ?? new PendingWork();
  runningCalls.set(level, calls);
  calls.count(1);
  // Its first statement comes some promise steps later. COMMIT must not overtake that.
  scope.countPending(1);
  try {
    if (earlierWrite) await earlierWrite;
    return await (writes && mayFailHalfway(request) ? inSavepoint(manager, send) : send());
  } catch (error) {
    scope.noteFailure(error, writes, currentContext().attempt);
    throw error;
  } finally {
    scope.countPending(-1);
    calls.count(-1);
    if (lastWrites.get(level) === ended) lastWrites.delete(level);
    end?.();
  }
}
