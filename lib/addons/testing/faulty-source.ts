import { ConnectionError } from '../../errors/connection-errors.js';
import { DeadlockError } from '../../errors/query-errors.js';
import type { SessionSource } from '../../connection/mysql/session-source.js';
import type { Session } from '../../connection/mysql/session.js';
import type { Runtime } from '../../connection/runtime/runtime.js';

export const FAULT_KINDS = [
  'deadlock',
  'lost-connection',
  'lost-commit-stored',
  'lost-commit-not-stored',
] as const;

export interface PlannedFault {
  readonly kind: (typeof FAULT_KINDS)[number];
  /** Undefined is at the COMMIT of a transaction that has written. */
  readonly atStatement: number | undefined;
  readonly times: number;
  hits: number;
}

/** Stands in front of a runtime's source for as long as faults are planned. They happen in order. */
export class FaultySource implements SessionSource {
  readonly isPinned = false;
  readonly canRetry = true;
  readonly inner: SessionSource;
  readonly planned: PlannedFault[] = [];
  readonly #runtime: Runtime;
  readonly #originals = new WeakMap<Session, Session>();

  private constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.inner = runtime.source;
  }

  static add(runtime: Runtime, fault: PlannedFault): void {
    const { source } = runtime;
    const faulty = source instanceof FaultySource ? source : new FaultySource(runtime);
    faulty.planned.push(fault);
    runtime.source = faulty;
  }

  static remove(runtime: Runtime, fault: PlannedFault): void {
    if (runtime.source instanceof FaultySource) runtime.source.#drop(fault);
  }

  tryBorrow(...args: Parameters<SessionSource['tryBorrow']>): Session | undefined {
    const session = this.inner.tryBorrow(...args);
    return session && this.#withFaults(session);
  }

  async borrow(...args: Parameters<SessionSource['borrow']>): Promise<Session> {
    return this.#withFaults(await this.inner.borrow(...args));
  }

  begin(...args: Parameters<SessionSource['begin']>): Promise<void> | undefined {
    return this.inner.begin(...args);
  }

  giveBack(session: Session, wasUndone?: boolean): Promise<void> | undefined {
    return this.inner.giveBack(this.#originals.get(session)!, wasUndone);
  }

  #drop(fault: PlannedFault): void {
    const index = this.planned.indexOf(fault);
    if (index >= 0) this.planned.splice(index, 1);
    if (this.planned.length === 0 && this.#runtime.source === this) {
      this.#runtime.source = this.inner;
    }
  }

  #takeDue(atStatement: number | undefined): PlannedFault['kind'] | undefined {
    const [fault] = this.planned;
    if (!fault || fault.atStatement !== atStatement) return undefined;
    if (++fault.hits === fault.times) this.#drop(fault);
    return fault.kind;
  }

  #withFaults(session: Session): Session {
    let transaction: { statements: number; hasWritten: boolean } | undefined;
    const faulty = overriding(session, {
      begin: (...args) => {
        transaction = { statements: 0, hasWritten: false };
        return session.begin(...args);
      },
      execute: async (statement, ...rest) => {
        if (transaction) {
          transaction.hasWritten ||= statement.template.mayStore;
          const kind = !statement.isInternal && this.#takeDue(++transaction.statements);
          if (kind) throw applyFault(session, kind, true);
        }
        return session.execute(statement, ...rest);
      },
      end: async (verb, ...rest) => {
        const kind = verb === 'commit' && transaction?.hasWritten && this.#takeDue(undefined);
        transaction = undefined;
        if (!kind) return session.end(verb, ...rest);
        if (kind === 'lost-commit-stored') await session.end(verb, ...rest);
        throw applyFault(session, kind, kind !== 'lost-connection');
      },
    });
    this.#originals.set(faulty, session);
    return faulty;
  }
}

/** Does to the session what the fault would, and gives the error that the driver would raise. */
function applyFault(session: Session, kind: PlannedFault['kind'], inFlight: boolean): Error {
  if (kind === 'deadlock') {
    const details = { code: 'ER_LOCK_DEADLOCK', errno: 1213, sqlState: '40001', transient: true };
    return new DeadlockError('Deadlock, injected by injectFault.', details);
  }
  const details = { code: 'PROTOCOL_CONNECTION_LOST', transient: true, inFlight };
  const error = new ConnectionError('Lost connection, injected by injectFault.', details);
  session.close(error);
  return error;
}

function overriding(session: Session, overrides: Partial<Session>): Session {
  return new Proxy(session, {
    get: (target, key) => {
      const member: unknown = Reflect.get(Object.hasOwn(overrides, key) ? overrides : target, key);
      // Private fields are found only on the object itself, not through its proxy.
      return typeof member === 'function' ? member.bind(target) : member;
    },
  });
}
