import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import { EntityWrite } from './entity-undo.js';
import type { Runner } from './internals.js';
import type { SubscriberView } from './subscriber-view.js';

type Broadcaster = Runner['broadcaster'];
type BroadcasterClass = new (runner: Runner) => Broadcaster;

/** TypeORM waits for the promises, and looks at the entities again if the count is above 0. */
interface Result {
  count: number;
  readonly promises: Promise<unknown>[];
}

type EntityEvent = (
  this: { readonly scope: () => TransactionScope | undefined; readonly view?: SubscriberView },
  ...args: [result: Result, metadata: EntityMetadata, entity?: ObjectLiteral, ...rest: unknown[]]
) => void;

const WRITES = ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover'];

/** `runner` is the one that subscribers get, and `scope` gives where the statements go. */
export type CreateBroadcaster = (
  runner: Runner,
  scope: () => TransactionScope | undefined,
  view?: SubscriberView,
) => Broadcaster;

/**
 * Subclasses TypeORM's broadcaster, whose events name each entity that is written, cascades
 * included. A subscriber would hear them too, but makes TypeORM compute every change twice.
 */
export function undoingBroadcasters(original: Broadcaster): CreateBroadcaster {
  const Base = original.constructor as BroadcasterClass;
  class UndoingBroadcaster extends Base {
    constructor(
      runner: Runner,
      readonly scope: () => TransactionScope | undefined,
      readonly view?: SubscriberView,
    ) {
      super(runner);
    }
  }

  const inherited = Base.prototype as Record<string, EntityEvent>;
  const own = UndoingBroadcaster.prototype as unknown as Record<string, EntityEvent>;
  for (const write of WRITES) {
    const [before, after] = [`broadcastBefore${write}Event`, `broadcastAfter${write}Event`];
    own[before] = function (result, ...event) {
      const [metadata, entity] = event;
      const scope = this.scope();
      if (entity && scope?.isOpen) EntityWrite.begin(scope, metadata, entity);
      const starting = this.view?.events?.starting;
      if (!starting) return inherited[before]!.call(this, result, ...event);
      // Subscribers hear of the transaction's start first.
      const broadcastLater = async (): Promise<void> => {
        const later: Result = { count: 0, promises: [] };
        inherited[before]!.call(this, later, ...event);
        await Promise.all(later.promises);
      };
      result.count++;
      result.promises.push(starting.then(broadcastLater));
    };
    own[after] = function (...args) {
      const [, , entity] = args;
      if (entity) EntityWrite.end(entity);
      inherited[after]!.apply(this, args);
    };
  }
  return (runner, scope, view) => new UndoingBroadcaster(runner, scope, view);
}

/** Where the statements of its runner go. */
export function scopeOfBroadcaster(broadcaster: Broadcaster): TransactionScope | undefined {
  return (broadcaster as { scope?: () => TransactionScope | undefined }).scope?.();
}

/** For a transaction that is no transaction on the server, of which subscribers must not hear. */
export function withoutTransactionEvents(broadcaster: Broadcaster): Broadcaster {
  const broadcast = async (event: string, ...args: unknown[]): Promise<void> => {
    if (!event.includes('Transaction'))
      await broadcaster.broadcast(event as never, ...(args as never));
  };
  return Object.assign(Object.create(broadcaster) as Broadcaster, { broadcast });
}
