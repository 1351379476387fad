import type { PoolSettings } from '../../config/settings.js';
import type { PoolResource } from './lifecycle.js';

/** Resources opened together must not all fall due together. Jitter only ever shortens a limit. */
function jittered(limitMs: number): number {
  return limitMs * (1 - Math.random() / 10);
}

/** The pool's record of one resource. */
export class Slot<Resource extends PoolResource> {
  state: 'idle' | 'lent' | 'checking' | 'closed' = 'checking';
  /** When it was last lent or returned. */
  usedAt: number;
  /** When it last proved to work. */
  provenAt: number;
  /** Set while lent, if leaks are watched for and this one has not been reported. */
  borrowerStack: string | undefined;
  readonly expiresAt: number;
  readonly idleLimitMs: number;
  readonly keepaliveMs: number;

  constructor(
    readonly resource: Resource,
    /** The pool's generation when opening began. Older ones are not lent again. */
    readonly generation: number,
    settings: PoolSettings,
    time: number,
  ) {
    this.usedAt = this.provenAt = time;
    this.expiresAt = time + jittered(settings.maxLifetimeMs);
    this.idleLimitMs = jittered(settings.idleTimeoutMs);
    this.keepaliveMs = Math.min(jittered(settings.keepaliveMs), resource.keepaliveLimitMs);
  }
}
