import type { EndpointSettings, PoolSettings } from '../../config/settings.js';
import { ConnectionError } from '../../errors/connection-errors.js';
import { DatabaseError } from '../../errors/database-error.js';
import { clearTimeout, setTimeout } from '../../support/timing/clock.js';
import { isClusterNodeUnready } from './cluster-state.js';
import type { Connection } from './connection.js';
import { isUnreachable, MonitorConnection } from './monitor-connection.js';
import { describeEndpoint } from './open-connection.js';
import { readServerFacts, readTable, type ServerFacts } from './server-facts.js';

const CHECK_INTERVAL_MS = 1_000;

/** `isGone` says that the server left behind will not finish its running work. */
export type MoveListener = (left: EndpointSettings, isGone: boolean) => void;

interface Candidate {
  readonly endpoint: EndpointSettings;
  readonly monitor: MonitorConnection;
}

export async function assertTakesWrites(
  connection: Connection,
  endpoint: EndpointSettings,
  facts: ServerFacts,
): Promise<void> {
  const server = describeEndpoint(endpoint);
  if (facts.isReadOnly) throw new ConnectionError(`${server} is read-only.`, { transient: true });
  if (await isClusterNodeUnready((sql) => readTable(connection, sql), facts)) {
    const message = `${server} is a cluster node that has no quorum or is not ready.`;
    // With a code it counts as unreachable: the commits that wait there would never end.
    throw new ConnectionError(message, { code: 'CLUSTER_NODE_NOT_READY', transient: true });
  }
}

/**
 * Decides which candidate is the primary, and watches it. There is one search at a time, so all
 * connections agree; and the choice stands for as long as it takes writes, whoever else does too.
 */
export class PrimaryFinder {
  readonly #endpoints: readonly EndpointSettings[];
  readonly #pool: PoolSettings;
  readonly #onMove: MoveListener;
  readonly #monitors = new Set<MonitorConnection>();
  #chosen: Candidate | undefined;
  #isTrusted = false;
  #search: Promise<EndpointSettings> | undefined;
  #asking: Promise<boolean> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(endpoints: readonly EndpointSettings[], pool: PoolSettings, onMove: MoveListener) {
    this.#endpoints = endpoints;
    this.#pool = pool;
    this.#onMove = onMove;
  }

  /** The last one that was found to be the primary. */
  get chosen(): EndpointSettings | undefined {
    return this.#chosen?.endpoint;
  }

  /** The primary. It is searched for only if there is none yet, or there is cause for doubt. */
  async find(): Promise<EndpointSettings> {
    if (this.#isTrusted) return this.#chosen!.endpoint;
    return (this.#search ??= this.#runSearch().finally(() => (this.#search = undefined)));
  }

  doubt(endpoint: EndpointSettings): void {
    if (endpoint === this.#chosen?.endpoint) this.#isTrusted = false;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const monitor of this.#monitors) monitor.close();
  }

  /** Asks all at once, so that silent ones cost one wait between them, and takes them in order. */
  async #runSearch(): Promise<EndpointSettings> {
    const last = this.#chosen?.endpoint;
    const others = this.#endpoints.filter((endpoint) => endpoint !== last);
    const probes = (last ? [last, ...others] : others).map((endpoint) => {
      const candidate = { endpoint, monitor: new MonitorConnection(endpoint, this.#pool) };
      this.#monitors.add(candidate.monitor);
      const failing = candidate.monitor.ask(takesWrites(endpoint)).catch((error: unknown) => error);
      return { candidate, failing };
    });
    const failures: unknown[] = [];
    const lastIsWell = last && this.#isWell();
    try {
      for (const { candidate, failing } of probes) {
        const failure = await failing;
        if (failure !== undefined) {
          failures.push(failure);
          continue;
        }
        // A server can refuse new connections and still serve the old ones.
        const lastIsGone = isUnreachable(failures[0]) && !(await lastIsWell);
        if (this.#closed) throw new ConnectionError('The pool was closed.');
        return this.#choose(candidate, lastIsGone);
      }
      throw noCandidate(failures);
    } finally {
      // A login that is cut short counts toward the server's max_connect_errors.
      for (const { candidate, failing } of probes) {
        if (candidate !== this.#chosen) void failing.then(() => this.#dismiss(candidate));
      }
    }
  }

  #choose(candidate: Candidate, lastIsGone: boolean): EndpointSettings {
    const last = this.#chosen;
    this.#chosen = candidate;
    this.#isTrusted = true;
    if (!last) this.#scheduleCheck();
    else this.#dismiss(last);
    if (last && last.endpoint !== candidate.endpoint) this.#onMove(last.endpoint, lastIsGone);
    return candidate.endpoint;
  }

  #dismiss({ monitor }: Candidate): void {
    monitor.close();
    this.#monitors.delete(monitor);
  }

  /** Asks the chosen one on its monitor connection. Callers share a question that is under way. */
  #isWell(): Promise<boolean> {
    const { endpoint, monitor } = this.#chosen!;
    return (this.#asking ??= monitor.askWithoutConnecting(takesWrites(endpoint)).then((reply) => {
      this.#asking = undefined;
      return reply !== undefined;
    }));
  }

  #scheduleCheck(): void {
    if (this.#closed) return;
    this.#timer = setTimeout(() => void this.#check(), CHECK_INTERVAL_MS).unref();
  }

  /** A pool that only reads, or whose connections are all stuck, would not notice by itself. */
  async #check(): Promise<void> {
    const chosen = this.#chosen!;
    if (!(await this.#isWell()) && chosen === this.#chosen) this.#isTrusted = false;
    // Whoever needs a connection meets the same failure, and reports it.
    if (!this.#closed) await this.find().catch(() => {});
    this.#scheduleCheck();
  }
}

function takesWrites(endpoint: EndpointSettings): (connection: Connection) => Promise<void> {
  return async (connection) =>
    assertTakesWrites(connection, endpoint, await readServerFacts(connection));
}

function noCandidate(failures: readonly unknown[]): unknown {
  const passing = failures.find((error) => error instanceof DatabaseError && error.transient);
  if (!passing) return failures[0];
  const reasons = failures.map((error) => `\n  - ${error instanceof Error ? error.message : '?'}`);
  return new ConnectionError(`No candidate for the primary takes writes:${reasons.join('')}`, {
    cause: passing,
    transient: true,
  });
}
