/** Why a connection could not be made. */
export type Diagnosis =
  | 'dns'
  | 'refused'
  | 'unreachable'
  | 'timeout'
  | 'dropped'
  | 'socket'
  | 'tls'
  | 'login'
  | 'database'
  | 'server-full'
  | 'unavailable'
  | 'other';

export interface Check {
  readonly name:
    | 'connection'
    | 'login'
    | 'server'
    | 'latency'
    | 'tls'
    | 'writes'
    | 'keepalive'
    | 'cancel'
    | 'collation'
    | 'capacity';
  readonly status: 'ok' | 'warn' | 'fail';
  readonly message: string;
  /** One or more lines. */
  readonly advice?: string | undefined;
  readonly diagnosis?: Diagnosis;
}

/** What a server said. A number is undefined where the server does not tell. */
export interface Findings {
  readonly flavour: string;
  readonly version: string;
  readonly connectMs: number;
  /** The median of a few statements. */
  readonly roundTripMs: number;
  readonly tlsVersion: string | undefined;
  readonly readOnly: boolean;
  readonly waitTimeoutMs: number | undefined;
  readonly maxConnections: number | undefined;
  readonly maxUserConnections: number | undefined;
  readonly openConnections: number | undefined;
}

export interface ServerReport {
  readonly role: 'primary' | 'candidate' | 'replica';
  readonly address: string;
  readonly checks: readonly Check[];
  readonly findings?: Findings;
  /** The largest `pool.max` that leaves the server a reserve. */
  readonly suggestedPoolMax?: number | undefined;
}

export interface LoadStep {
  readonly poolSize: number;
  readonly queries: number;
  readonly queriesPerSecond: number;
  readonly meanWaitMs: number;
  readonly p99WaitMs: number;
}

export interface LoadReport {
  readonly address: string;
  readonly callers: number;
  readonly steps: readonly LoadStep[];
  /** The smallest pool that reached 90% of the best throughput. */
  readonly sufficientPoolSize: number | undefined;
  /** Why the load stopped early. */
  readonly error?: string;
}

/** This is also what `--json` prints. */
export interface Report {
  readonly ok: boolean;
  readonly servers: readonly ServerReport[];
  readonly load?: LoadReport | undefined;
}

export const round = (value: number): number => Math.round(value * 100) / 100;
