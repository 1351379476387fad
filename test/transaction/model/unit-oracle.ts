import assert from 'node:assert/strict';
import { DatabaseError, Propagation, QueryError } from 'nestjs-steady-mysql';
import type { Harness } from '../../support/harness.js';

export type HookKind = 'beforeCommit' | 'afterCommit' | 'afterRollback';
export type Step =
  | 'write'
  | 'throw'
  | 'setRollbackOnly'
  /** A statement that fails and is caught, which undoes only itself. */
  | 'badWrite'
  | HookKind
  | { unit: Propagation; steps: Step[]; caught: boolean }
  | { parallel: Step[][] };

class Thrown extends Error {}

/** What is kept or undone as one: a transaction, or a savepoint in one. */
class Fate {
  /** Something has happened after which work here may be refused. */
  isShaken = false;
  /** The caller has been told of something after which work here must be refused. */
  mustRollBack = false;
  hasEnded = false;
  isKept = false;
  readonly rollbackAskedBy = new Set<'owner' | 'joiner'>();
  readonly outer: Fate | undefined;

  constructor(outer?: Fate) {
    this.outer = outer;
  }

  get chain(): Fate[] {
    return [this, ...(this.outer?.chain ?? [])];
  }

  /** What comes after a savepoint was kept belongs to the level around it. */
  get current(): Fate {
    return this.isKept && this.outer ? this.outer.current : this;
  }
}

const isStored = (fate?: Fate) => fate?.chain.every(({ isKept }) => isKept) ?? true;
const mayRefuse = (fate?: Fate) => fate?.chain.some(({ isShaken }) => isShaken) ?? false;
const hasThrown = (place?: Place): boolean =>
  place !== undefined && (place.hasThrown === true || hasThrown(place.outer));
/** What a unit of work left running when it threw goes on until the rollback. */
const mustRefuse = (place: Place) =>
  place.fate?.current.chain.some(
    ({ hasEnded, mustRollBack, isKept, outer }) =>
      (hasEnded && !(isKept && outer)) || (mustRollBack && !hasThrown(place)),
  ) ?? false;

interface Place {
  readonly fate?: Fate;
  readonly role?: 'owner' | 'joiner';
  outer?: Place;
  hasThrown?: true;
}

/**
 * Runs a tree of transactions, and works out from the documented rules what must be committed. Siblings race,
 * so it judges each outcome by what had happened when it came, instead of predicting one order.
 */
export class UnitOracle {
  readonly #app: Harness;
  readonly #broken: string[] = [];
  readonly #running: Promise<unknown>[] = [];
  readonly #writes: { text: string; fate: Fate | undefined }[] = [];
  readonly #hooks: { kind: HookKind; fate: Fate; calledAt: number[] }[] = [];
  #count = 0;

  constructor(app: Harness) {
    this.#app = app;
  }

  /** Gives the notes that must now be committed. */
  async play(steps: Step[]): Promise<string[]> {
    await this.#steps(steps, {}).catch(() => {});
    // Promise.all leaves the siblings of a failure running.
    while (this.#running.length > 0) await Promise.allSettled(this.#running.splice(0));
    assert.deepEqual(this.#broken, []);
    this.#verifyHooks();
    return this.#writes.filter(({ fate }) => isStored(fate)).map(({ text }) => text);
  }

  #rule(holds: boolean, rule: string): void {
    if (!holds) this.#broken.push(rule);
  }

  #excuse(error: unknown, isExcused: boolean, what: string): void {
    const kinds = ['transaction-aborted', 'transaction-closed', 'propagation'];
    const isRefusal = error instanceof DatabaseError && kinds.includes(error.kind);
    this.#rule(isExcused && isRefusal, `${what} failed for no reason: ${String(error)}`);
  }

  async #steps(steps: Step[], place: Place): Promise<void> {
    for (const step of steps) {
      if (step === 'throw') throw new Thrown();
      else if (step === 'write') await this.#write(place);
      else if (step === 'badWrite') await this.#badWrite(place.fate);
      else if (typeof step === 'string') this.#call(step, place);
      else if ('parallel' in step) {
        const branches = step.parallel.map((branch) => this.#steps(branch, place));
        this.#running.push(...branches);
        await Promise.all(branches);
      } else {
        const unit = this.#unit(step.unit, step.steps, place);
        await (step.caught ? unit.catch(() => {}) : unit);
      }
    }
  }

  async #write(place: Place): Promise<void> {
    const { fate } = place;
    const text = `note ${++this.#count}`;
    const wasMarked = mustRefuse(place);
    await this.#app.write(text).catch((error) => {
      this.#excuse(error, mayRefuse(fate), 'a write');
      throw error;
    });
    this.#rule(!wasMarked, 'a failed or ended transaction takes no statement');
    this.#writes.push({ text, fate });
  }

  async #badWrite(fate: Fate | undefined): Promise<void> {
    const query = this.#app.value('insert into account values (null, null)');
    await query.catch((error) => {
      if (!(error instanceof QueryError)) this.#excuse(error, mayRefuse(fate), 'a write');
    });
  }

  #call(method: HookKind | 'setRollbackOnly', { fate, role }: Place): void {
    const { uow } = this.#app;
    // Without a transaction these only throw, which would cut most trees short.
    if (!fate) return this.#rule(!uow.isActive, 'no unit is active here');
    try {
      if (method === 'setRollbackOnly') {
        uow.setRollbackOnly();
        fate.current.rollbackAskedBy.add(fate.current === fate ? role! : 'joiner');
        return;
      }
      const calledAt: number[] = [];
      const isInside = method === 'beforeCommit';
      uow[method](() => {
        calledAt.push(++this.#count);
        this.#rule(uow.isActive === isInside, `${method} runs on its side of the commit`);
        return this.#write(isInside ? { fate: fate.chain.at(-1)! } : {});
      });
      this.#hooks.push({ kind: method, fate, calledAt });
    } catch (error) {
      this.#excuse(error, mayRefuse(fate), method);
      throw error;
    }
  }

  async #unit(propagation: Propagation, steps: Step[], outer: Place): Promise<void> {
    const place = placeOf(propagation, outer.fate);
    const { fate, role } = place;
    if (fate?.chain.includes(outer.fate!)) place.outer = outer;
    const isForbidden = propagation === (outer.fate ? Propagation.Never : Propagation.Mandatory);
    let ending: { error: unknown } | 'returned' | undefined;
    const work = async () => {
      this.#rule(ending === undefined, 'a unit runs once');
      this.#rule(!isForbidden || mayRefuse(outer.fate), `${propagation} is enforced`);
      try {
        await this.#steps(steps, place);
        return (ending = 'returned' as const);
      } catch (error) {
        ending = { error };
        place.hasThrown = true;
        if (fate) fate.current.isShaken = true;
        throw error;
      }
    };
    try {
      this.#rule((await this.#app.uow.run(work, { propagation })) === 'returned', 'it returns');
      if (role !== 'owner') return;
      const asked = fate!.rollbackAskedBy;
      const mayCommit = !fate!.mustRollBack && !asked.has('joiner');
      this.#rule(mayCommit || asked.has('owner'), 'success means stored');
      fate!.isKept = !asked.has('owner');
    } catch (error) {
      if (typeof ending === 'object') {
        this.#rule(error === ending.error, 'the caller sees the first cause');
        if (fate) fate.current.mustRollBack = true;
      } else {
        const wasOverruled = role === 'owner' && fate!.rollbackAskedBy.has('joiner');
        this.#excuse(error, isForbidden || wasOverruled || mayRefuse(fate), propagation);
      }
      throw error;
    } finally {
      if (role === 'owner') fate!.isShaken = fate!.hasEnded = true;
    }
  }

  #verifyHooks(): void {
    const lastCalls = new Map<Fate, Partial<Record<HookKind, number>>>();
    for (const { kind, fate, calledAt } of this.#hooks) {
      const isDue = isStored(fate) !== (kind === 'afterRollback');
      assert.equal(calledAt.length, Number(isDue), `calls of ${kind}`);
      if (!isDue) continue;
      const transaction = fate.chain.at(-1)!;
      const last = lastCalls.get(transaction);
      assert(calledAt[0]! > (last?.[kind] ?? 0), `${kind} hooks run in order`);
      lastCalls.set(transaction, { ...last, [kind]: calledAt[0] });
    }
  }
}

function placeOf(propagation: Propagation, outer: Fate | undefined): Place {
  const joined: Place = outer ? { fate: outer, role: 'joiner' } : {};
  switch (propagation) {
    case Propagation.Required:
      return outer ? joined : { fate: new Fate(), role: 'owner' };
    case Propagation.RequiresNew:
      return { fate: new Fate(), role: 'owner' };
    case Propagation.Nested:
      return { fate: new Fate(outer), role: 'owner' };
    case Propagation.Supports:
    case Propagation.Mandatory:
      return joined;
    case Propagation.NotSupported:
    case Propagation.Never:
      return {};
  }
}
