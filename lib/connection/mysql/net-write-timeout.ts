import type { ServerFacts } from './server-facts.js';

const DEFAULT_SECONDS = 60;
const ASSIGNMENT = /\bnet_write_timeout`?\s*:?=\s*(\d+)/i;

/** How long the server waits for a client that has stopped reading, in milliseconds. */
export function netWriteTimeoutOf({ variables }: ServerFacts): number {
  return (Number(variables.get('net_write_timeout')) || DEFAULT_SECONDS) * 1_000;
}

/** The same limit, if this SQL sets it. */
export function netWriteTimeoutIn(text: string): number | undefined {
  const seconds = ASSIGNMENT.exec(text)?.[1];
  return seconds === undefined ? undefined : Number(seconds) * 1_000;
}
