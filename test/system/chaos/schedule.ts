import { FAULTS, type FaultKind, type Target } from './faults.js';
import { Random } from './random.js';
import { until } from './until.js';

export interface ScheduledFault {
  kind: FaultKind;
  /** How many transfers have started before it. */
  after: number;
}

/** Spreads faults over the load. Kinds are dealt like cards: each comes once before any repeats. */
export function planFaults(
  seed: number,
  faults: number,
  transfers: number,
  kinds = Object.keys(FAULTS) as FaultKind[],
): ScheduledFault[] {
  const random = new Random(seed, 'schedule');
  const gap = transfers / faults;
  const deck: FaultKind[] = [];
  return Array.from({ length: faults }, (_, index) => {
    if (deck.length === 0) deck.push(...random.shuffle([...kinds]));
    return { kind: deck.pop()!, after: Math.floor(index * gap) + random.int(0, Math.floor(gap)) };
  });
}

/** Strikes one fault after another, adding each to `struck`. */
export async function runFaults(
  seed: number,
  plan: ScheduledFault[],
  target: Target,
  struck: FaultKind[],
): Promise<void> {
  const { counts } = target.load;
  for (const [index, { kind, after }] of plan.entries()) {
    while (counts.started < after) await nextAcknowledgement(target);
    await FAULTS[kind](target, new Random(seed, `fault ${index}`));
    struck.push(kind);
    await nextAcknowledgement(target);
  }
}

function nextAcknowledgement({ load: { counts } }: Target): Promise<void> {
  const before = counts.acknowledged;
  return until('the bank to acknowledge a transfer', () => counts.acknowledged > before);
}
