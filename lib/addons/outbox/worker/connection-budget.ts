import type { Session } from '../../../connection/mysql/session.js';
import type { CancelToken } from '../../../support/timing/cancel-token.js';
import { DeadlineTimer } from '../../../support/timing/deadline-timer.js';

/** How long a topic waits without getting any connection, before it gets an extra one. */
const STALL_MS = 1_000;

/** A handler's request for one connection. */
export interface ConnectionRequest {
  readonly topic: string;
  /** The connections that its caller cannot give back until the request is served. */
  kept(): readonly Session[];
}

/** Counts connections that handlers have, or are getting from the pool. */
interface Usage {
  /** From the handlers' half. */
  shared: number;
  /** Beyond it. They are counted apart, so that one topic's do not keep other topics waiting. */
  extra: number;
}

/**
 * Keeps handlers to half of the pool, as long as they get on.
 *
 * Those that have a connection may be waiting for one that has asked, through a row lock, a mutex
 * or a shared promise. That cannot be seen from here, so any fixed limit could deadlock them.
 * A topic that has stalled therefore gets extra connections, one at a time.
 */
export class ConnectionBudget {
  readonly #poolMax: number;
  readonly #half: number;
  readonly #total: Usage = { shared: 0, extra: 0 };
  readonly #topics = new Map<string, Usage & { readonly stall: DeadlineTimer }>();
  /** Each with the function that ends its wait, in order of arrival. */
  readonly #waiting = new Map<ConnectionRequest, () => void>();

  constructor(poolMax: number, topics: readonly string[]) {
    this.#poolMax = poolMax;
    this.#half = Math.ceil(poolMax / 2);
    for (const topic of topics) {
      const stall = new DeadlineTimer(() => this.#serveStalled(topic));
      this.#topics.set(topic, { shared: 0, extra: 0, stall });
    }
  }

  get taken(): number {
    return this.#total.shared + this.#total.extra;
  }

  /** For a caller that keeps no connection. */
  tryTake(topic: string): boolean {
    if (!this.#hasRoomFor(topic)) return false;
    this.#count(topic, 'shared', 1);
    return true;
  }

  /** The wait has no limit of its own: it ends when other handlers end, or reach their limits. */
  take(request: ConnectionRequest, cancelToken: CancelToken | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      cancelToken?.throwIfCancelled();
      const { topic } = request;
      const { stall } = this.#topics.get(topic)!;
      const leave = (): void => {
        this.#waiting.delete(request);
        if (this.#requestsOf(topic).length === 0) stall.clear();
        if (cancelToken) cancelToken.handler = undefined;
      };
      if (cancelToken) cancelToken.handler = (reason) => (leave(), reject(reason));
      if (this.#requestsOf(topic).length === 0) stall.setIn(STALL_MS);
      this.#waiting.set(request, () => (stall.setIn(STALL_MS), leave(), resolve()));
      this.serve();
    });
  }

  giveBack(topic: string): void {
    this.#count(topic, this.#topics.get(topic)!.extra > 0 ? 'extra' : 'shared', -1);
    this.serve();
  }

  /** Serves the requests that can be served. To be called whenever a `kept()` may have grown. */
  serve(): void {
    if (this.#waiting.size === 0) return;
    // Handlers that keep a connection go first, since they give back more than they ask for.
    const nested = nestedAmong([...this.#waiting.keys()]);
    const allAreKept = new Set(nested.flatMap((request) => request.kept())).size === this.taken;
    const free = this.#half - this.#total.shared;
    for (const request of nested.slice(0, free)) this.#admit(request, 'shared');
    // This deadlock is certain, so there is nothing to wait for, and no limit but the pool's.
    if (free === 0 && allAreKept) this.#admit(nested[0]!, 'extra');
    for (const request of this.#waiting.keys()) {
      if (this.#hasRoomFor(request.topic)) this.#admit(request, 'shared');
    }
  }

  /**
   * The handlers may just be slow, so the app keeps a quarter of the pool from those that have no
   * connection yet, and its last connection from the others.
   */
  #serveStalled(topic: string): void {
    // Those that asked as soon as they started are the least likely to have taken a lock.
    const newestFirst = this.#requestsOf(topic).toReversed();
    const [nested] = nestedAmong(newestFirst);
    const limit = nested ? this.#poolMax - this.#half - 1 : Math.floor(this.#poolMax / 4);
    if (this.#total.extra < limit) this.#admit(nested ?? newestFirst[0]!, 'extra');
    else this.#topics.get(topic)!.stall.setIn(STALL_MS);
  }

  /** Among several topics, one that hangs must leave about half for the others. */
  #hasRoomFor(topic: string): boolean {
    const free = this.#half - this.#total.shared;
    return free > (this.#topics.size > 1 ? this.#topics.get(topic)!.shared : 0);
  }

  #requestsOf(topic: string): ConnectionRequest[] {
    return [...this.#waiting.keys()].filter((request) => request.topic === topic);
  }

  #admit(request: ConnectionRequest, kind: keyof Usage): void {
    this.#count(request.topic, kind, 1);
    this.#waiting.get(request)!();
  }

  #count(topic: string, kind: keyof Usage, change: 1 | -1): void {
    this.#total[kind] += change;
    this.#topics.get(topic)![kind] += change;
  }
}

/** The requests whose callers keep connections, those that keep the most first. */
function nestedAmong(requests: readonly ConnectionRequest[]): ConnectionRequest[] {
  return requests
    .filter((request) => request.kept().length > 0)
    .toSorted((a, b) => b.kept().length - a.kept().length);
}
