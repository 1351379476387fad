import type { ModulesContainer } from '@nestjs/core';
import type { OutboxStats } from '../outbox/message.js';
import { OutboxRuntime } from '../outbox/outbox-runtime.js';

/** A collection must not wait out an outage, in which the pool's metrics matter most. */
const READ_TIMEOUT_MS = 2_000;

export interface OutboxReading {
  readonly database: string;
  readonly stats: OutboxStats;
}

/** Every outbox of one app. Its providers must have been made. */
export function outboxesOf(modules: ModulesContainer): OutboxRuntime[] {
  return [...modules.values()].flatMap(
    ({ providers }) => (providers.get(OutboxRuntime)?.instance as OutboxRuntime | undefined) ?? [],
  );
}

/** An outbox that cannot be read is left out, as a zero would say that all is well. */
export async function readOutboxes(outboxes: readonly OutboxRuntime[]): Promise<OutboxReading[]> {
  const readings = outboxes.map(async (outbox) => {
    const stats = await outbox.sampleStats(READ_TIMEOUT_MS);
    return stats ? [{ database: outbox.manager.runtime.name, stats }] : [];
  });
  return (await Promise.all(readings)).flat();
}
