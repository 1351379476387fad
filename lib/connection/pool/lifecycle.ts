import type { CloseReason } from '../../support/events/events.js';

export interface PoolResource {
  /** Borrowers name a profile, and get a resource that has it when one is idle. */
  readonly profile: number;
  /** The resource must be checked at least this often to stay open. */
  readonly keepaliveLimitMs: number;
}

/** `outage` and `full` pass with time; `full` means the other side is up but has no room. */
export type OpenFailure = 'outage' | 'full' | 'permanent';

/** All that the pool knows about what it holds. `open` and `check` keep their own deadlines. */
export interface Lifecycle<Resource> {
  open(signal: AbortSignal): Promise<Resource>;
  check(resource: Resource): Promise<unknown>;
  close(resource: Resource, reason: CloseReason): void;
  /** How many closed resources still take room on the other side. They count against `max`. */
  lingering(): number;
  diagnose(openError: unknown): OpenFailure;
  onLeak(heldMs: number, borrowerStack: string): void;
}
