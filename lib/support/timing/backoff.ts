/** The wait after the nth failure: `initialMs` doubling up to `maxMs`, with jitter. */
export function backoffMs(failures: number, initialMs: number, maxMs: number): number {
  const ceiling = Math.min(maxMs, initialMs * 2 ** Math.min(failures, 31));
  return (ceiling * (1 + Math.random())) / 2;
}
