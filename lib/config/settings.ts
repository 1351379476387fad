import type { SslOptions } from 'mysql2';
import type {
  ConnectionOptions,
  DatabaseOptions,
  LoggingOptions,
  MigrationOptions,
  PoolOptions,
  RetryOptions,
  TransactionDefaults,
} from './options.js';

// Settings are options after checking: complete, consistent with each other, and frozen.

/** Every option present, and no number or boolean left as text. */
type Checked<Options> = { readonly [Key in keyof Options]-?: Exclude<Options[Key], string> };

/** `ssl` is sealed but not frozen: mysql2 writes to it, and keys its TLS sessions by it. */
export type EndpointSettings = Readonly<
  Omit<ConnectionOptions, 'port' | 'ssl'> & {
    port?: number;
    ssl?: SslOptions;
    connectTimeout: number;
  }
>;

export type PoolSettings = Checked<Omit<PoolOptions, 'validationQuery'>> &
  Readonly<Pick<PoolOptions, 'validationQuery'>>;

/** `retry: false` becomes `maxAttempts: 1`. */
export type RetrySettings = Checked<Omit<RetryOptions, 'isTransient'>> &
  Readonly<Pick<RetryOptions, 'isTransient'>>;

export interface ReplicaSettings {
  readonly endpoint: EndpointSettings;
  readonly pool: PoolSettings;
  readonly maxLagMs: number;
  readonly checkIntervalMs: number;
}

export interface MigrationSettings {
  /** An absolute path. */
  readonly folder?: string;
  readonly provider?: MigrationOptions['provider'];
  readonly runOnStart: boolean;
  readonly lockTimeoutMs: number;
  readonly allowUnorderedMigrations: boolean;
}

export interface Settings {
  /** The primary's candidates: `url` first, then `failoverHosts`. */
  readonly endpoints: readonly [EndpointSettings, ...EndpointSettings[]];
  readonly replicas: readonly ReplicaSettings[];
  readonly pool: PoolSettings;
  readonly onConnect: DatabaseOptions['onConnect'];
  readonly startupTimeoutMs: number;
  readonly lazyConnect: boolean;
  readonly queryTimeoutMs: number;
  readonly transactions: Checked<Omit<TransactionDefaults, 'isolationLevel'>> &
    Readonly<Pick<TransactionDefaults, 'isolationLevel'>>;
  readonly retry: RetrySettings;
  readonly shutdownTimeoutMs: number;
  readonly logging: Checked<LoggingOptions>;
  readonly migrations: MigrationSettings;
  readonly kysely: NonNullable<DatabaseOptions['kysely']>;
}
