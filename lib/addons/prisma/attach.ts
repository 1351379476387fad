import { DatabaseConfigError } from '../../errors/input-errors.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { layerOf } from './adapter.js';
import { batcherForEachCaller } from './batching.js';
import {
  batcherFactoryOf,
  type ClientInternals,
  internalsOf,
  isModelWrite,
} from './client-internals.js';
import { throwUnwrapped } from './errors.js';
import { inSavepoint, runJoined, runningCallsEnded } from './joined-call.js';
import { forbidRetryOfEarlierQueries, refuseUndoneWrites } from './remembered-results.js';
import { admit, runStandalone } from './standalone-call.js';
import { guardCallback, runInTransaction } from './transaction-callback.js';

const attached = new WeakSet<object>();

function routeRequests(client: ClientInternals, manager: TransactionManager): void {
  const handler = client._requestHandler;
  const request = handler.request.bind(handler);
  handler.dataloader = batcherForEachCaller(batcherFactoryOf(client));
  handler.request = (call) => {
    const send = (): Promise<unknown> => request(call).catch(throwUnwrapped);
    if (call.transaction) return runInTransaction(call, send);
    const scope = manager.currentScope();
    if (scope) return runJoined(manager, scope, call, send);
    const { runtime } = manager;
    return admit(runtime, isModelWrite(call) ? () => runStandalone(runtime, send, true) : send);
  };
}

/** The whole callback runs in the savepoint, or its other queries would wait for that to end. */
function routeTransactions(client: ClientInternals, manager: TransactionManager): void {
  // oxlint-disable-next-line typescript/unbound-method -- Each extended client calls it as its own.
  const transaction = client.$transaction;
  client.$transaction = function (input, options) {
    const isCallback = typeof input === 'function';
    const work = isCallback ? guardCallback(manager, input as () => unknown) : input;
    const send = (): Promise<unknown> =>
      transaction.call(this, work, options).catch(throwUnwrapped);
    const { runtime } = manager;
    const scope = manager.currentScope();
    // The callback may await an earlier call, whose next statement would wait for the savepoint.
    if (scope) return inSavepoint(manager, () => runningCallsEnded(scope)?.then(send) ?? send());
    // A callback was not written to run twice.
    return admit(runtime, () => runStandalone(runtime, send, !isCallback));
  };
}

/**
 * Makes each call of a `PrismaClient` join its caller's unit of work. The client's adapter must
 * come from `prismaAdapter`. Clients made from it with `$extends` need no call of their own.
 *
 * @example
 * super({ adapter: prismaAdapter(db) });
 * attachPrisma(this);
 */
export function attachPrisma(client: object): void {
  if (attached.has(client)) return;
  const internals = internalsOf(client);
  const layer = layerOf(internals._engineConfig.adapter);
  if (!layer) {
    throw new DatabaseConfigError([
      'attachPrisma takes a client that was made with { adapter: prismaAdapter(db) }',
    ]);
  }
  attached.add(client);
  routeRequests(internals, layer.manager);
  routeTransactions(internals, layer.manager);
  forbidRetryOfEarlierQueries(internals);
  refuseUndoneWrites(internals);
  // Apps call it from onModuleDestroy, and it rolls back what shutdown would wait for.
  const disconnect = internals.$disconnect.bind(internals);
  internals.$disconnect = () => layer.runningTransactionsEnded().then(disconnect);
}
