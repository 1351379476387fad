import { isServerFull } from '../../errors/classify-connect-error.js';
import { ConnectionError, PoolClosedError } from '../../errors/connection-errors.js';
import { QueryTimeoutError } from '../../errors/query-errors.js';
import { PLAIN } from '../../connection/mysql/profile.js';
import type { Session } from '../../connection/mysql/session.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { DeadlineTimer } from '../../support/timing/deadline-timer.js';
import { CancelToken } from '../../support/timing/cancel-token.js';
import { responsiveTime } from '../../support/timing/responsive-time.js';
import type { PingCheckOptions } from './options.js';
import type { ProbeFailure } from './results.js';
import { takesWrites } from './takes-writes.js';

export type Verdict = 'up' | ProbeFailure;

/**
 * Asks the primary how it is, and never rejects. An idle pooled connection is the cheap way, but
 * only a new one can show that the server is down: the old one may be stale, or lead to a former primary.
 */
export async function probe(
  runtime: Runtime,
  { timeout, writable }: Required<PingCheckOptions>,
): Promise<Verdict> {
  const start = responsiveTime();
  const pooledMs = Math.min(timeout / 2, runtime.settings.pool.validationTimeoutMs);
  const pooled = await askIdleSession(runtime, writable, start + pooledMs).catch(() => undefined);
  if (pooled === 'up') return pooled;

  const fresh = await askNewSession(runtime, writable, start + timeout).catch(failureOf);
  if (fresh !== 'server-full') return fresh;
  // The server answered, and the connections that are already open go on serving.
  const { opened, closed } = runtime.primary.stats();
  return pooled ?? (opened > closed ? 'up' : fresh);
}

async function askIdleSession(
  runtime: Runtime,
  writable: boolean,
  deadline: number,
): Promise<Verdict | undefined> {
  const { primary } = runtime;
  if (primary.stats().idle === 0) return undefined;
  const cancelToken = new CancelToken();
  // One that has been idle for a while is lent only after the pool's own check.
  const session =
    primary.tryBorrow(PLAIN) ??
    (await until(deadline, primary.borrow(PLAIN, cancelToken, false), (reason) =>
      cancelToken.cancel(reason),
    ));
  try {
    return await ask(runtime, session, writable, deadline);
  } finally {
    void primary.giveBack(session);
  }
}

function askNewSession(runtime: Runtime, writable: boolean, deadline: number): Promise<Verdict> {
  const stop = new AbortController();
  const asking = runtime.primary.withSideSession(
    (session) => ask(runtime, session, writable, deadline),
    stop.signal,
  );
  return until(deadline, asking, (reason) => stop.abort(reason));
}

async function ask(
  { settings }: Runtime,
  session: Session,
  writable: boolean,
  deadline: number,
): Promise<Verdict> {
  const remainingMs = (): number => Math.max(1, Math.ceil(deadline - responsiveTime()));
  const isReadOnly = writable && !(await takesWrites(session, remainingMs));
  // Last, as it also ends a transaction that the questions may have begun.
  await session.check(remainingMs(), settings.pool.validationQuery);
  return isReadOnly ? 'read-only' : 'up';
}

/** Awaits `work`, which `stop` must make reject. */
async function until<Result>(
  deadline: number,
  work: Promise<Result>,
  stop: (reason: unknown) => void,
): Promise<Result> {
  const deadlineTimer = new DeadlineTimer(() =>
    stop(new QueryTimeoutError('The health probe ran out of time.')),
  );
  deadlineTimer.setIn(deadline - responsiveTime());
  try {
    return await work;
  } finally {
    deadlineTimer.dispose();
  }
}

function failureOf(error: unknown): ProbeFailure {
  if (error instanceof PoolClosedError) return 'shutting-down';
  if (error instanceof QueryTimeoutError) return 'timeout';
  if (isServerFull(error)) return 'server-full';
  if (!(error instanceof ConnectionError) || !error.transient) return 'rejected';
  return error.code === 'ETIMEDOUT' ? 'timeout' : 'unreachable';
}
