import type { Settings } from '../../config/settings.js';
import { EventBus } from '../../support/events/event-bus.js';
import { SessionPool } from '../mysql/session-pool.js';
import type { SessionSource } from '../mysql/session-source.js';
import { ReplicaSet } from '../replicas/replica-set.js';
import { ReplicaSource } from '../replicas/replica-source.js';
import { ShutdownGate } from './shutdown-gate.js';
import { StatementReporter } from './statement-reporter.js';

/** The long-lived parts of one database. Making it opens no connection and starts no timer. */
export class Runtime {
  readonly name: string;
  readonly settings: Settings;
  readonly events = new EventBus();
  readonly gate: ShutdownGate;
  readonly reporter: StatementReporter;
  readonly primary: SessionPool;
  readonly replicas: ReplicaSet;
  /** Where the app's work gets its connections: the primary, unless a test helper stands in. */
  source: SessionSource;
  #closing: Promise<void> | undefined;

  constructor(name: string, settings: Settings) {
    const { events } = this;
    const { endpoints, pool } = settings;
    this.name = name;
    this.settings = settings;
    this.gate = new ShutdownGate(name);
    this.reporter = new StatementReporter(events, settings.logging);
    this.primary = this.source = new SessionPool({ name, endpoints, pool, settings, events });
    this.replicas = new ReplicaSet(name, settings, events);
  }

  /** Begins to keep connections open. */
  start(): void {
    this.primary.start();
    this.replicas.start();
  }

  /** Where one attempt of a transaction with `replica: true` reads. */
  replicaSource(
    request: { readonly hasWritten: boolean } | undefined,
    fallback: SessionSource,
  ): SessionSource {
    // No replica is sure to have the request's writes, and none has those of a test's transaction.
    if (request?.hasWritten || this.source !== this.primary) return fallback;
    return new ReplicaSource(this.replicas, fallback);
  }

  /** Cuts off whatever still runs, and closes every connection. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    this.gate.shut();
    await Promise.all([this.primary.close(), this.replicas.close()]);
    this.events.emit({ type: 'closed', pool: this.name });
  }
}
