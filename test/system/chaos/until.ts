import { setTimeout as sleep } from 'node:timers/promises';

/** Whether `condition` came to hold in time. */
export async function holdsWithin(
  timeoutMs: number,
  condition: () => boolean | Promise<boolean>,
): Promise<boolean> {
  const deadline = performance.now() + timeoutMs;
  while (!(await condition())) {
    if (performance.now() > deadline) return false;
    await sleep(10);
  }
  return true;
}

/** Waits for something that a working bank does far sooner. */
export async function until(what: string, condition: () => boolean): Promise<void> {
  if (!(await holdsWithin(60_000, condition))) throw new Error(`Waited 60 s for ${what}.`);
}
