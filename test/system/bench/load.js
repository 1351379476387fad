export const ACCOUNTS = 10_000;

const anyAccount = () => 1 + Math.floor(Math.random() * ACCOUNTS);

/** Two accounts, the lower first, so that transfers never deadlock and no stack has to retry. */
export function anyPair() {
  const [a, b] = [anyAccount(), anyAccount()];
  return a < b ? [a, b] : [b, a];
}

export function operationsOn(bank) {
  const read = () => bank.read(anyAccount());
  const transfer = () => bank.transfer(...anyPair());
  // Drawn without replacement, so that a short round has the same share of transfers as a long one.
  let deck = [];
  const mix = () => {
    if (deck.length === 0) deck = [...Array(40).fill(read), ...Array(10).fill(transfer)];
    return deck.splice(Math.floor(Math.random() * deck.length), 1)[0]();
  };
  return { read, transfer, mix, list: () => bank.list() };
}

/** Each caller repeats its operation until the time is up, and the last ones are waited for. */
export async function runLoad(operationFor, callers, durationMs) {
  const latencies = [];
  let failures = 0;
  const startedAt = performance.now();
  const call = async (operation) => {
    for (let before = performance.now(); before - startedAt < durationMs;) {
      try {
        await operation();
      } catch {
        failures++;
        return;
      }
      const after = performance.now();
      latencies.push(after - before);
      before = after;
    }
  };
  await Promise.all(Array.from({ length: callers }, (_, caller) => call(operationFor(caller))));
  const seconds = (performance.now() - startedAt) / 1_000;
  const sorted = Float64Array.from(latencies).sort();
  const at = (share) => sorted[Math.floor((sorted.length - 1) * share)];
  return {
    operations: sorted.length,
    failures,
    perSecond: sorted.length / seconds,
    p50: at(0.5),
    p99: at(0.99),
    max: at(1),
  };
}
