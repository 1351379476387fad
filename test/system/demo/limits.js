export const TRANSFERS_PER_SECOND = 40;

/** How long the stacks that retry wait for the server. A busy machine is slow to restart it. */
export const OUTAGE_BUDGET_MS = 60_000;

/** A transfer has hung if it has no answer this long after the last one was sent. */
export const PATIENCE_MS = 15_000;
