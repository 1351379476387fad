import assert from 'node:assert/strict';
import { PoolClosedError, PoolOverloadError, PoolTimeoutError } from 'nestjs-steady-mysql';
import type { PoolSettings } from '../../../lib/config/settings.js';
import type { CloseReason } from '../../../lib/support/events/events.js';
import type { OpenFailure } from '../../../lib/connection/pool/lifecycle.js';
import { Pool } from '../../../lib/connection/pool/pool.js';
import { CancelToken } from '../../../lib/support/timing/cancel-token.js';

/** A timer may be late by its own rounding. */
const SLACK_MS = 2;

export interface Thing {
  readonly profile: number;
  readonly keepaliveLimitMs: number;
  readonly openedAt: number;
  /** The number of retirements before its opening began. */
  readonly era: number;
  provenAt: number;
  /** Opened or checked since it was last lent. */
  isJustProven: boolean;
  /** It was idle when another broke, and has not been checked since. */
  isSuspect: boolean;
}

interface Borrower {
  readonly id: number;
  readonly since: number;
  readonly profile: number;
  readonly cancelToken: CancelToken;
}

/** Everything around a pool. It keeps its own books, and notes each rule that the pool breaks. */
export class PoolWorld {
  readonly pool: Pool<Thing>;
  readonly open = new Set<Thing>();
  readonly held = new Set<Thing>();
  readonly gone: Thing[] = [];
  readonly waiting = new Set<Borrower>();
  readonly openings = new Set<(outcome: 'ok' | OpenFailure) => void>();
  readonly checks = new Map<Thing, (works: boolean) => void>();
  readonly counted = { acquired: 0, timeouts: 0, overloads: 0, validationFailures: 0 };
  isClosed = false;
  readonly #settings: PoolSettings;
  readonly #broken: string[] = [];
  #era = 0;
  #borrowers = 0;
  #lastOpenFailed = false;
  #dropping: Thing | undefined;

  constructor(settings: PoolSettings) {
    this.#settings = settings;
    this.pool = new Pool<Thing>('model', settings, {
      open: () => this.#open(),
      check: (thing) => this.#check(thing),
      close: (thing, reason) => this.#close(thing, reason),
      lingering: () => 0,
      diagnose: (error) => (error as Error).message as OpenFailure,
      onLeak: () => {},
    });
  }

  /** As the driver does it: without a wait if possible, else in the queue. */
  borrow(profile: number, triesFirst: boolean): void {
    const borrower = {
      id: ++this.#borrowers,
      since: Date.now(),
      profile,
      cancelToken: new CancelToken(),
    };
    const thing = triesFirst ? this.pool.tryAcquire(profile) : undefined;
    if (thing) return this.#granted(borrower, thing);
    const ahead = this.waiting.size;
    const hasRoom = ahead + this.held.size < this.#settings.max;
    const mayWait = hasRoom || ahead < this.#settings.maxWaiting;
    this.waiting.add(borrower);
    this.pool.acquire(profile, borrower.cancelToken).then(
      (lent) => this.#granted(borrower, lent),
      (error) => this.#refused(borrower, error, mayWait),
    );
  }

  release(thing: Thing): void {
    if (this.held.delete(thing)) thing.provenAt = Date.now();
    this.pool.release(thing);
  }

  remove(thing: Thing, reason: 'broken' | 'discarded'): void {
    if (reason === 'broken' && this.open.has(thing)) this.#suspectIdle();
    this.#dropping = thing;
    this.pool.remove(thing, reason);
    this.#dropping = undefined;
    this.#rule(!this.open.has(thing), 'a removed resource is closed');
  }

  retire(thing: Thing): void {
    if (thing.era === this.#era) this.#era++;
    this.pool.retireGenerationOf(thing);
  }

  close(): void {
    this.isClosed = true;
    this.pool.close();
  }

  /** To be called when nothing is left to happen at this instant. */
  verify(): void {
    assert.deepEqual(this.#broken, []);
    const { max, maxWaiting, acquireTimeoutMs } = this.#settings;
    const checking = [...this.checks.keys()].filter((thing) => this.open.has(thing)).length;
    const idle = this.open.size - this.held.size - checking;
    const { connectFailures: _, opened, closed, ...stats } = this.pool.stats();
    assert.deepEqual(stats, {
      ...this.counted,
      total: this.open.size + (this.isClosed ? 0 : this.openings.size),
      inUse: this.held.size,
      waiting: this.waiting.size,
      idle,
      max,
    });
    assert.equal(opened - closed, this.open.size);
    assert(this.waiting.size <= Math.max(maxWaiting, max - this.held.size), 'the queue is bounded');
    for (const { since, cancelToken } of this.waiting) {
      assert(Date.now() <= since + acquireTimeoutMs + SLACK_MS, 'every wait ends by its deadline');
      assert(!cancelToken.isCancelled && !this.isClosed, 'an abort or a close ends a wait at once');
    }
    const hasSpare = idle > 0 || (stats.total < max && !this.#lastOpenFailed);
    const underWay = this.openings.size + this.checks.size;
    assert(!hasSpare || underWay >= this.waiting.size, 'nobody waits while there is room');
  }

  #rule(holds: boolean, rule: string): void {
    if (!holds) this.#broken.push(rule);
  }

  #suspectIdle(): void {
    for (const thing of this.open) {
      if (!this.held.has(thing) && !this.checks.has(thing)) thing.isSuspect = true;
    }
  }

  #granted(borrower: Borrower, thing: Thing): void {
    const { validateAfterIdleMs, maxLifetimeMs } = this.#settings;
    const time = Date.now();
    const wasJustProven = thing.isJustProven && thing.provenAt === time;
    this.waiting.delete(borrower);
    this.#rule(!this.held.has(thing), 'never lent twice');
    this.#rule(this.open.has(thing) && !this.checks.has(thing), 'lent only when open and free');
    for (const { id, profile } of this.waiting) {
      const isBetterSuited = borrower.profile === thing.profile && profile !== thing.profile;
      this.#rule(id > borrower.id || isBetterSuited, 'overtaken only by one that is better suited');
    }
    this.#rule(!borrower.cancelToken.isCancelled, 'not lent to one who left');
    this.#rule(thing.era === this.#era, 'not lent once retired');
    this.#rule(!thing.isSuspect, 'a suspect is checked first');
    this.#rule(wasJustProven || time - thing.provenAt < validateAfterIdleMs, 'checked when stale');
    this.#rule(wasJustProven || time - thing.openedAt < maxLifetimeMs, 'not lent past its age');
    thing.isJustProven = false;
    this.held.add(thing);
    this.counted.acquired++;
  }

  #refused(borrower: Borrower, error: Error, mayWait: boolean): void {
    this.waiting.delete(borrower);
    if (error instanceof PoolTimeoutError) {
      this.counted.timeouts++;
      this.#rule(Date.now() - borrower.since >= this.#settings.acquireTimeoutMs, 'not early');
    } else if (error instanceof PoolOverloadError) {
      this.counted.overloads++;
      this.#rule(!mayWait, 'refused only past maxWaiting');
    } else if (error instanceof PoolClosedError) this.#rule(this.isClosed, 'closed only if so');
    else if (error !== borrower.cancelToken.reason) {
      this.#rule(error.message === 'permanent', 'a passing fault is waited out');
    }
  }

  #open(): Promise<Thing> {
    const era = this.#era;
    this.#rule(!this.isClosed, 'nothing is opened after close');
    this.#rule(this.open.size + this.openings.size < this.#settings.max, 'never above max');
    this.#rule(!this.#lastOpenFailed || this.openings.size === 0, 'one prober in an outage');
    return new Promise((resolve, reject) => {
      const finish = (outcome: 'ok' | OpenFailure) => {
        this.openings.delete(finish);
        this.#lastOpenFailed = outcome !== 'ok';
        if (outcome !== 'ok') return reject(new Error(outcome));
        const time = Date.now();
        const profile = (this.open.size + this.gone.length) % 2;
        const facts = { profile, keepaliveLimitMs: Infinity, openedAt: time, era };
        const thing = { ...facts, provenAt: time, isJustProven: true, isSuspect: false };
        this.open.add(thing);
        resolve(thing);
      };
      this.openings.add(finish);
    });
  }

  #check(thing: Thing): Promise<void> {
    const isFree = this.open.has(thing) && !this.held.has(thing) && !this.checks.has(thing);
    this.#rule(isFree, 'checked only when open and free');
    return new Promise((resolve, reject) =>
      this.checks.set(thing, (works) => {
        this.checks.delete(thing);
        if (works) {
          Object.assign(thing, { provenAt: Date.now(), isJustProven: true, isSuspect: false });
          return resolve();
        }
        if (this.open.has(thing)) this.#suspectIdle();
        this.counted.validationFailures++;
        reject(new Error('dead'));
      }),
    );
  }

  #close(thing: Thing, reason: CloseReason): void {
    const wasAskedFor = this.isClosed || thing === this.#dropping;
    this.#rule(this.open.delete(thing), 'closed once');
    this.#rule(!this.held.delete(thing) || wasAskedFor, 'not closed under its borrower');
    const left = this.open.size + this.openings.size;
    this.#rule(reason !== 'idle' || left >= this.#settings.min, 'idling keeps min');
    this.gone.push(thing);
  }
}
