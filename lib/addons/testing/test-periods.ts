import type { Runtime } from '../../connection/runtime/runtime.js';

/** One test transaction, or the time between two. Compare periods by identity. */
export interface TestPeriod {
  readonly isTestTransaction: boolean;
}

const periods = new WeakMap<Runtime, TestPeriod>();

/** Undefined until the first test transaction. The cache uses it to keep a test's rows apart. */
export function testPeriodOf(runtime: Runtime): TestPeriod | undefined {
  return periods.get(runtime);
}

export function beginTestPeriod(runtime: Runtime, isTestTransaction: boolean): void {
  periods.set(runtime, { isTestTransaction });
}
