import type { Runtime } from '../../connection/runtime/runtime.js';
import { settlesWithin } from '../../support/timing/within.js';
import { now } from '../../support/timing/clock.js';
import {
  type LivenessCheckOptions,
  type PingCheckOptions,
  type PoolCheckOptions,
  readLivenessOptions,
  readPingOptions,
  readPoolCheckOptions,
  readReplicaOptions,
  type ReplicaCheckOptions,
} from './options.js';
import { Prober } from './prober.js';
import {
  type PoolActivity,
  countsOf,
  healthResult,
  type HealthResult,
  type LivenessDetails,
  type PingDetails,
  type PoolDetails,
  type ReplicaDetails,
} from './results.js';

/** Kubernetes takes a second of silence for a failure, so a passing answer must come sooner. */
const LIVENESS_PATIENCE_MS = 500;

/** Checks for Terminus, or for a health route of your own. They reject only for bad options. */
export class DatabaseHealthIndicator {
  readonly #runtime: Runtime;
  readonly #prober: Prober;
  #isDestroyed = false;

  /** @internal */
  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#prober = new Prober(runtime);
  }

  /**
   * For readiness: whether the server answers now. A busy pool does not make it fail, but one
   * whose connections never come back does.
   *
   * @example
   * health.check([() => indicator.pingCheck('database', { writable: true })]);
   */
  async pingCheck<Key extends string>(
    key: Key,
    options?: PingCheckOptions,
  ): Promise<HealthResult<Key, PingDetails>> {
    const checked = readPingOptions(options);
    const start = now();
    const verdict = this.#isShuttingDown ? 'shutting-down' : await this.#prober.ask(checked);
    const reason = verdict === 'up' ? (this.#unseenByProbe(checked.writable) ?? verdict) : verdict;
    return healthResult(key, reason === 'up', {
      ...(reason !== 'up' && { reason }),
      latencyMs: Math.round(now() - start),
      ...this.#activity(),
    });
  }

  /** Whether the pool has room. With no thresholds it is down only while callers get errors. */
  async poolCheck<Key extends string>(
    key: Key,
    thresholds?: PoolCheckOptions,
  ): Promise<HealthResult<Key, PoolDetails>> {
    const reason = this.#poolTrouble(readPoolCheckOptions(thresholds));
    return healthResult(key, !reason, { ...(reason && { reason }), ...this.#activity() });
  }

  /**
   * For liveness: down only after an unbroken outage, as a restart does not fix a short one.
   *
   * @example
   * health.check([() => indicator.livenessCheck('database', { maxDownMs: 300_000 })]);
   */
  async livenessCheck<Key extends string>(
    key: Key,
    options: LivenessCheckOptions,
  ): Promise<HealthResult<Key, LivenessDetails>> {
    const { maxDownMs, timeout } = readLivenessOptions(options);
    const prober = this.#prober;
    const probing = prober.ask({ timeout, writable: false });
    await settlesWithin(probing, LIVENESS_PATIENCE_MS);
    let { downMs } = prober;
    if (downMs > maxDownMs) {
      await probing;
      ({ downMs } = prober);
    }
    return healthResult(key, downMs <= maxDownMs, { downMs: Math.ceil(downMs) });
  }

  /** Each replica's state and lag, as of its last check. It asks no server. */
  async replicaCheck<Key extends string>(
    key: Key,
    options?: ReplicaCheckOptions,
  ): Promise<HealthResult<Key, ReplicaDetails>> {
    const replicas = this.#runtime.replicas
      .states()
      .map(({ name, state, lagMs, stats }) => ({ name, state, lagMs, pool: countsOf(stats) }));
    const { minHealthy } = readReplicaOptions(options, replicas.length);
    const healthy = replicas.filter(({ state }) => state === 'up').length;
    const shortage = healthy < minHealthy ? 'too-few-healthy' : undefined;
    const reason = this.#isShuttingDown ? 'shutting-down' : shortage;
    return healthResult(key, !reason, { ...(reason && { reason }), healthy, replicas } as const);
  }

  /** @internal The first phase of shutdown, in which the HTTP server still answers. */
  onModuleDestroy(): void {
    this.#isDestroyed = true;
  }

  get #isShuttingDown(): boolean {
    return this.#isDestroyed || !this.#runtime.gate.isOpen;
  }

  /** Faults that only the app's own work shows, as the server answers a probe all the same. */
  #unseenByProbe(writable: boolean): PingDetails['reason'] {
    const { primary } = this.#runtime;
    if (writable && primary.commitsStall) return 'timeout';
    return primary.isExhausted ? 'exhausted' : undefined;
  }

  #poolTrouble({ maxWaiting, maxUtilization }: Required<PoolCheckOptions>): PoolDetails['reason'] {
    if (this.#isShuttingDown) return 'shutting-down';
    const { primary } = this.#runtime;
    const { inUse, waiting, max } = primary.stats();
    if (primary.isOverloaded) return 'overloaded';
    if (primary.isExhausted) return 'exhausted';
    if (waiting > maxWaiting) return 'too-many-waiting';
    return inUse / max > maxUtilization ? 'utilization' : undefined;
  }

  #activity(): PoolActivity {
    const { primary, reporter } = this.#runtime;
    return { pool: countsOf(primary.stats()), recent: reporter.recent() };
  }
}
