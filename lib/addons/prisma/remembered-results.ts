import { TransactionClosedError } from '../../errors/transaction-errors.js';
import { templateOf } from '../../support/sql/template.js';
import { currentContext, peekContext, storedContext } from '../../transaction/state/context.js';
import {
  type ClientInternals,
  isWrite,
  type RawQuery,
  type Remembered,
} from './client-internals.js';

/**
 * A query remembers its result. If a retry awaited it again, it would get that result and write
 * nothing. So only work that has made the query itself may be retried after it.
 */
export function forbidRetryOfEarlierQueries(client: ClientInternals): void {
  const createQuery = client._createPrismaPromise.bind(client);
  client._createPrismaPromise = (start, operation) => {
    const creator = storedContext();
    return createQuery((transaction) => {
      if (!transaction) {
        const { attempt } = currentContext();
        const createdIn = peekContext(creator);
        attempt?.forbidRetryInside(createdIn.attempt);
      }
      return start(transaction);
    }, operation);
  };
}

const undoneWrite = (): TransactionClosedError =>
  new TransactionClosedError(
    'This Prisma write ran in an attempt that was rolled back and retried, and it does not run ' +
      'again. Make the query anew in each attempt, instead of keeping it.',
  );

function checkedAtEachAwait(result: Remembered): Remembered {
  const { attempt } = currentContext();
  if (!attempt) return result;
  const checked = (): Remembered => {
    const isUndone = attempt.isSuperseded && !currentContext().attempt?.isSuperseded;
    return isUndone ? Promise.reject(undoneWrite()) : result;
  };
  return {
    // oxlint-disable-next-line unicorn/no-thenable -- Prisma calls it at each await of the query.
    then: (onResult, onError) => checked().then(onResult, onError),
    catch: (onError) => checked().catch(onError),
    finally: (onEnd) => checked().finally(onEnd),
  };
}

function mayStore(query: RawQuery): boolean {
  const sql = query?.sql ?? query?.[0];
  return typeof sql === 'string' && templateOf(sql).mayStore;
}

/**
 * A write that an attempt has made may still be kept for the next one, as in `query ??= …`. An
 * array transaction needs no check, as it runs its queries anew.
 */
export function refuseUndoneWrites(client: ClientInternals): void {
  // oxlint-disable-next-line typescript/unbound-method -- Each `tx` and extended client calls them as its own.
  const { _request: request, $queryRawInternal: queryRaw } = client;
  client._request = function (call) {
    const result = request.call(this, call);
    return !call.transaction?.lock && isWrite(call) ? checkedAtEachAwait(result) : result;
  };
  client.$queryRawInternal = function (transaction, method, query, ...rest) {
    const result = queryRaw.call(this, transaction, method, query, ...rest);
    return !transaction?.lock && mayStore(query) ? checkedAtEachAwait(result) : result;
  };
}
