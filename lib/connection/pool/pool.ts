import type { PoolSettings } from '../../config/settings.js';
import {
  PoolClosedError,
  type PoolCounts,
  PoolOverloadError,
} from '../../errors/connection-errors.js';
import { captureStack } from '../../errors/stack.js';
import type { CloseReason } from '../../support/events/events.js';
import type { CancelToken } from '../../support/timing/cancel-token.js';
import { clearInterval, now, setInterval } from '../../support/timing/clock.js';
import { responsiveTime } from '../../support/timing/responsive-time.js';
import type { Lifecycle, PoolResource } from './lifecycle.js';
import { Opener } from './opener.js';
import { Slot } from './slot.js';
import { poolTimeoutError } from './timeout-error.js';
import { type Waiter, WaitQueue } from './wait-queue.js';

/** Short enough to keep a connection alive under the lowest `wait_timeout`, one second. */
const MAINTENANCE_INTERVAL_MS = 250;

/** With fewer, too often none of them wants the profile that comes free. */
const WAITERS_FOR_CHOICE = 4;

/** Counts of this moment, and counters since the start. */
export interface PoolStats extends PoolCounts {
  /** Times that a connection was borrowed. */
  readonly acquired: number;
  /** Connections opened. */
  readonly opened: number;
  /** Connections closed, for any reason. */
  readonly closed: number;
  /** Attempts to connect that failed. */
  readonly connectFailures: number;
  /** Checks of an idle connection that failed. */
  readonly validationFailures: number;
  /** Callers that got a `PoolTimeoutError`. */
  readonly timeouts: number;
  /** Callers that got a `PoolOverloadError`. */
  readonly overloads: number;
}

/**
 * Lends resources, each to one borrower at a time.
 *
 * Invariants: none is opened while `max` are open, being opened or lingering; waiters for one
 * profile are served in order of arrival; and no fresh resource stays idle while someone waits.
 */
export class Pool<Resource extends PoolResource> {
  readonly #name: string;
  readonly #settings: PoolSettings;
  readonly #lifecycle: Lifecycle<Resource>;
  readonly #opener: Opener<Resource>;
  readonly #waiters: WaitQueue<Resource>;
  readonly #slots = new Map<Resource, Slot<Resource>>();
  /** Most recently used last. Lending from that end lets the surplus age out. */
  readonly #idle: Slot<Resource>[] = [];
  readonly #counters = {
    acquired: 0,
    opened: 0,
    closed: 0,
    connectFailures: 0,
    validationFailures: 0,
    timeouts: 0,
    overloads: 0,
  };
  #inUse = 0;
  /** Checks that a waiter counts on. Checks of suspects are not among them, as they may well fail. */
  #checksForWaiters = 0;
  #generation = 0;
  /** The count of loans at which the pool was last found exhausted. */
  #exhaustedAt = -1;
  #maintenance: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(name: string, settings: PoolSettings, lifecycle: Lifecycle<Resource>) {
    this.#name = name;
    this.#settings = settings;
    this.#lifecycle = lifecycle;
    this.#waiters = new WaitQueue(settings.acquireTimeoutMs, () => this.#timeoutError());
    this.#opener = new Opener(lifecycle, {
      opened: (resource, generation) => {
        const slot = new Slot(resource, generation, settings, now());
        this.#counters.opened++;
        this.#slots.set(resource, slot);
        this.#offerProven(slot);
      },
      failed: (error, kind) => {
        this.#counters.connectFailures++;
        // While other resources work, waiters are better served by those than by an error.
        if (kind === 'permanent' && this.#slots.size === 0) this.#waiters.rejectAll(error);
      },
      ready: () => this.#supply(),
    });
  }

  /** Whether borrowers mostly get their profile: there are resources or waiters to choose from. */
  get hasChoice(): boolean {
    return this.#idle.length > 1 || (this.#waiters.size >= WAITERS_FOR_CHOICE && this.#inUse > 1);
  }

  get hasWaiters(): boolean {
    return this.#waiters.size > 0;
  }

  /** A waiter has timed out with every resource on loan all along, and none has come free since. */
  get isExhausted(): boolean {
    return this.#inUse >= this.#capacity && this.#exhaustedAt === this.#counters.acquired;
  }

  /** Whether `acquire` turns callers away. Those that a free slot will serve are always let in. */
  get isOverloaded(): boolean {
    const { max, maxWaiting } = this.#settings;
    return this.#waiters.size >= Math.max(maxWaiting, max - this.#inUse);
  }

  /** The last failure to open a resource, unless one was opened since. */
  get lastOpenError(): unknown {
    return this.#opener.failure?.error;
  }

  stats(): PoolStats {
    return { ...this.#counts(), ...this.#counters };
  }

  /** Begins to keep `min` resources open. The first `acquire` does so too. */
  start(): void {
    if (this.#closed) return;
    this.#maintenance ??= setInterval(() => this.#maintain(), MAINTENANCE_INTERVAL_MS).unref();
    this.#supply();
  }

  /** To be called when fewer resources linger. */
  serveWaiters(): void {
    if (this.hasWaiters) this.#supply();
  }

  /** Lends a resource if one needs neither a wait nor a check. */
  tryAcquire(profile: number): Resource | undefined {
    if (this.#idle.length === 0) return undefined;
    const time = now();
    const slot = this.#takeFresh(profile, time);
    return slot && this.#lend(slot, time, this.#borrowerStack());
  }

  acquire(profile: number, cancelToken?: CancelToken, isHolder = false): Promise<Resource> {
    return new Promise((resolve, reject) => {
      cancelToken?.throwIfCancelled();
      if (this.#closed) throw new PoolClosedError(this.#name);
      if (this.isOverloaded) {
        const { max, maxWaiting } = this.#settings;
        this.#counters.overloads++;
        throw new PoolOverloadError(
          `Pool "${this.#name}" is overloaded: ${this.#waiters.size} callers already wait for ` +
            `its ${max} connections (pool.maxWaiting is ${maxWaiting}).`,
        );
      }
      this.#waiters.add({
        since: responsiveTime(),
        profile,
        isHolder,
        stack: this.#borrowerStack(),
        cancelToken,
        resolve,
        reject,
        overtakes: 0,
        previous: undefined,
        next: undefined,
      });
      this.start();
    });
  }

  /** Takes back a working resource. One that is not on loan is ignored. */
  release(resource: Resource): void {
    const slot = this.#slots.get(resource);
    if (slot?.state !== 'lent') return;
    this.#inUse--;
    slot.state = 'idle';
    slot.usedAt = slot.provenAt = now();
    this.#makeIdle(slot);
    if (this.#waiters.size > 0) this.#supply();
  }

  /** Closes a resource in any state. A broken one makes its idle peers suspect. */
  remove(resource: Resource, reason: 'broken' | 'discarded'): void {
    const slot = this.#slots.get(resource);
    if (!slot) return;
    this.#close(slot, reason);
    if (reason === 'broken') for (const peer of this.#idle.splice(0)) void this.#check(peer, 0);
    this.#supply();
  }

  /** Replaces every resource: idle ones now, lent ones on return. */
  retireAll(): void {
    this.#generation++;
    for (const slot of this.#idle.splice(0)) this.#close(slot, 'retired');
  }

  /** Like `retireAll`, unless this resource's generation has been retired already. */
  retireGenerationOf(resource: Resource): boolean {
    if (this.#slots.get(resource)?.generation !== this.#generation) return false;
    this.retireAll();
    return true;
  }

  /** Rejects all waiters and closes every resource, lent ones included. */
  close(): void {
    this.#closed = true;
    const error = new PoolClosedError(this.#name);
    clearInterval(this.#maintenance);
    this.#opener.stop(error);
    this.#waiters.rejectAll(error);
    for (const slot of this.#slots.values()) this.#close(slot, 'shutdown');
  }

  get #total(): number {
    return this.#slots.size + this.#opener.pending;
  }

  get #capacity(): number {
    return this.#settings.max - this.#lifecycle.lingering();
  }

  #counts(): PoolCounts {
    return {
      total: this.#total,
      idle: this.#idle.length,
      inUse: this.#inUse,
      waiting: this.#waiters.size,
      max: this.#settings.max,
    };
  }

  /** Serves waiters from what is ready, then starts the checks and openings still needed. */
  #supply(): void {
    if (this.#closed) return;
    const waiters = this.#waiters;
    while (waiters.first && this.#idle.length > 0) {
      const time = now();
      const fresh = this.#takeFresh(waiters.first.profile, time);
      if (fresh) this.#grant(fresh, this.#waiterFor(fresh, waiters.first), time);
      else if (waiters.size > this.#checksForWaiters) this.#checkForWaiter(time);
      else break;
    }
    while (this.#total < this.#capacity && this.#opener.mayOpen && this.#wantsAnother()) {
      void this.#opener.open(this.#generation);
    }
  }

  /** The first waiter gives way to one that the resource suits, if its own kind is to come back. */
  #waiterFor({ resource }: Slot<Resource>, first: Waiter<Resource>): Waiter<Resource> {
    if (resource.profile === first.profile || !first.next) return first;
    for (const slot of this.#slots.values()) {
      if (slot.state !== 'lent' || slot.resource.profile !== first.profile) continue;
      return this.#waiters.overtake(resource.profile) ?? first;
    }
    return first;
  }

  #wantsAnother(): boolean {
    if (this.#waiters.size > this.#checksForWaiters + this.#opener.pending) return true;
    const failure = this.#opener.failure?.kind;
    // An outage is probed until it ends, so that recovery is noticed without traffic.
    if (failure === 'outage') return true;
    // With nothing open, a permanent failure is tried again only for a caller, who then sees it.
    return this.#total < this.#settings.min && (failure !== 'permanent' || this.#slots.size > 0);
  }

  #takeFresh(profile: number, time: number): Slot<Resource> | undefined {
    const idle = this.#idle;
    const provenSince = time - this.#settings.validateAfterIdleMs;
    let chosen = -1;
    for (let index = idle.length - 1; index >= 0; index--) {
      const slot = idle[index]!;
      if (slot.provenAt <= provenSince || slot.expiresAt <= time) continue;
      const matches = slot.resource.profile === profile;
      if (matches || chosen < 0) chosen = index;
      if (matches) break;
    }
    if (chosen < 0) return undefined;
    return chosen === idle.length - 1 ? idle.pop() : idle.splice(chosen, 1)[0];
  }

  #lend(slot: Slot<Resource>, time: number, stack: string | undefined): Resource {
    slot.state = 'lent';
    slot.usedAt = time;
    slot.borrowerStack = stack;
    this.#inUse++;
    this.#counters.acquired++;
    return slot.resource;
  }

  #grant(slot: Slot<Resource>, waiter: Waiter<Resource>, time: number): void {
    this.#waiters.remove(waiter);
    waiter.resolve(this.#lend(slot, time, waiter.stack));
  }

  #makeIdle(slot: Slot<Resource>): void {
    if (slot.generation !== this.#generation) return this.#close(slot, 'retired');
    if (slot.expiresAt <= slot.provenAt) return this.#close(slot, 'expired');
    slot.state = 'idle';
    this.#idle.push(slot);
  }

  /** A resource that was just opened or checked goes to a waiter with no further check. */
  #offerProven(slot: Slot<Resource>): void {
    slot.provenAt = now();
    const waiter = this.#waiters.first;
    if (waiter && slot.generation === this.#generation) this.#grant(slot, waiter, slot.provenAt);
    else this.#makeIdle(slot);
    this.#supply();
  }

  #checkForWaiter(time: number): void {
    const slot = this.#idle.pop()!;
    if (slot.expiresAt <= time) this.#close(slot, 'expired');
    else void this.#check(slot, 1);
  }

  async #check(slot: Slot<Resource>, waitersCounting: 0 | 1): Promise<void> {
    slot.state = 'checking';
    this.#checksForWaiters += waitersCounting;
    const works = await this.#lifecycle.check(slot.resource).then(
      () => true,
      () => false,
    );
    this.#checksForWaiters -= waitersCounting;
    if (!works) this.#counters.validationFailures++;
    if (!this.#slots.has(slot.resource)) this.#supply();
    else if (works) this.#offerProven(slot);
    else this.remove(slot.resource, 'broken');
  }

  #close(slot: Slot<Resource>, reason: CloseReason): void {
    if (slot.state === 'lent') this.#inUse--;
    else this.#removeFromIdle(slot);
    slot.state = 'closed';
    this.#slots.delete(slot.resource);
    this.#counters.closed++;
    this.#lifecycle.close(slot.resource, reason);
  }

  #removeFromIdle(slot: Slot<Resource>): void {
    const index = this.#idle.indexOf(slot);
    if (index >= 0) this.#idle.splice(index, 1);
  }

  #maintain(): void {
    const time = now();
    const { min, leakWarningMs } = this.#settings;
    for (const slot of this.#slots.values()) {
      const sinceUse = time - slot.usedAt;
      if (slot.state === 'lent' && slot.borrowerStack && sinceUse >= leakWarningMs) {
        this.#lifecycle.onLeak(sinceUse, slot.borrowerStack);
        slot.borrowerStack = undefined;
      }
      if (slot.state !== 'idle') continue;
      if (slot.expiresAt <= time) this.#close(slot, 'expired');
      else if (sinceUse >= slot.idleLimitMs && this.#total > min) this.#close(slot, 'idle');
      else if (time - slot.provenAt >= slot.keepaliveMs) {
        this.#removeFromIdle(slot);
        void this.#check(slot, 0);
      }
    }
    this.#supply();
  }

  #borrowerStack(): string | undefined {
    return this.#settings.leakWarningMs > 0 ? captureStack() : undefined;
  }

  #timeoutError(): Error {
    this.#counters.timeouts++;
    const waitedSince = now() - this.#settings.acquireTimeoutMs;
    if ([...this.#slots.values()].every(({ usedAt }) => usedAt <= waitedSince)) {
      this.#exhaustedAt = this.#counters.acquired;
    }
    return poolTimeoutError({
      name: this.#name,
      waitedMs: this.#settings.acquireTimeoutMs,
      counts: this.#counts(),
      holders: this.#waiters.holders,
      lingering: this.#lifecycle.lingering(),
      failure: this.#opener.failure,
    });
  }
}
