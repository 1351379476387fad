import type { Session } from '../../../connection/mysql/session.js';
import type { CancelToken } from '../../../support/timing/cancel-token.js';

/** A handler's request for one connection. */
export interface ConnectionRequest {
  readonly topic: string;
  /** The connections that its caller cannot give back until the request is served. */
  kept(): readonly Session[];
}

/**
 * Keeps all handlers to half of the pool.
 *
 * A handler that keeps one connection may ask for another, as with `RequiresNew`. Such requests go
 * first, and the last connection is reserved for them, so that handlers cannot all wait for each
 * other. Deeper nesting can still bring that about, and only then is the half exceeded.
 */
export class ConnectionBudget {
  /** Connections that handlers have, or are getting from the pool. */
  taken = 0;
  readonly #size: number;
  readonly #takenByTopic: Map<string, number>;
  /** Each with the function that ends its wait, in order of arrival. */
  readonly #waiting = new Map<ConnectionRequest, () => void>();

  constructor(poolMax: number, topics: readonly string[]) {
    this.#size = Math.ceil(poolMax / 2);
    this.#takenByTopic = new Map(topics.map((topic) => [topic, 0]));
  }

  /** For a caller that keeps no connection. */
  tryTake(topic: string): boolean {
    if (!this.#hasRoomFor(topic)) return false;
    this.#count(topic, 1);
    return true;
  }

  /** The wait has no limit of its own: it ends when other handlers end, or reach their limits. */
  take(request: ConnectionRequest, cancelToken: CancelToken | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      cancelToken?.throwIfCancelled();
      const leave = (): void => {
        this.#waiting.delete(request);
        if (cancelToken) cancelToken.handler = undefined;
      };
      if (cancelToken) cancelToken.handler = (reason) => (leave(), reject(reason));
      this.#waiting.set(request, () => (leave(), resolve()));
      this.serve();
    });
  }

  giveBack(topic: string): void {
    this.#count(topic, -1);
    this.serve();
  }

  /** Serves the requests that can be served. To be called whenever a `kept()` may have grown. */
  serve(): void {
    if (this.#waiting.size === 0) return;
    const nested = [...this.#waiting.keys()]
      .map((request) => ({ request, kept: request.kept() }))
      .filter(({ kept }) => kept.length > 0)
      .toSorted((a, b) => b.kept.length - a.kept.length);
    const allAreKept = new Set(nested.flatMap(({ kept }) => kept)).size === this.taken;
    const room = Math.max(this.#size - this.taken, allAreKept ? 1 : 0);
    for (const { request } of nested.slice(0, room)) this.#admit(request);
    for (const request of this.#waiting.keys()) {
      if (this.#hasRoomFor(request.topic)) this.#admit(request);
    }
  }

  #hasRoomFor(topic: string): boolean {
    const free = Math.max(1, this.#size - 1) - this.taken;
    const own = this.#takenByTopic.get(topic)!;
    if (own === 0 || this.#takenByTopic.size === 1) return free > 0;
    // A topic that hangs must leave about half, and at least one, for the others.
    return free > 1 && free >= own;
  }

  #admit(request: ConnectionRequest): void {
    this.#count(request.topic, 1);
    this.#waiting.get(request)!();
  }

  #count(topic: string, change: 1 | -1): void {
    this.taken += change;
    this.#takenByTopic.set(topic, this.#takenByTopic.get(topic)! + change);
  }
}
