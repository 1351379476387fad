import type { Settings } from '../../config/settings.js';
import type { EventBus } from '../../support/events/event-bus.js';
import { Replica, type ReplicaStatus } from './replica.js';

/** The replicas of one database. Making it opens no connection and starts no timer. */
export class ReplicaSet {
  readonly #replicas: readonly Replica[];
  #turn = 0;

  constructor(name: string, settings: Settings, events: EventBus) {
    this.#replicas = settings.replicas.map(
      (own, index) => new Replica(`${name}.replica-${index + 1}`, own, settings, events),
    );
  }

  /** What the last checks found, in the order of `replicas`. It asks no server. */
  states(): ReplicaStatus[] {
    return this.#replicas.map((replica) => replica.status());
  }

  /** Waits for nothing, so a dead replica cannot hold up the start. */
  start(): void {
    for (const replica of this.#replicas) replica.start();
  }

  /** The least busy replica that is up. Equally busy ones take turns. */
  choose(except: readonly Replica[]): Replica | undefined {
    const usable = this.#replicas.filter((replica) => replica.isUp && !except.includes(replica));
    const least = Math.min(...usable.map(({ load }) => load));
    const best = usable.filter(({ load }) => load === least);
    return best[this.#turn++ % best.length];
  }

  async close(): Promise<void> {
    await Promise.all(this.#replicas.map((replica) => replica.close()));
  }
}
