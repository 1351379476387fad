export { type FaultKind, type FaultOptions, type InjectedFault, injectFault } from './faults.js';
export {
  createOfflineDatabase,
  type OfflineDatabase,
  type OfflineDatabaseOptions,
} from './offline-database.js';
export { type QueryRecording, recordQueries, type RepeatedQuery } from './record-queries.js';
export { type OutboxAttempt, runOutbox, type RunOutboxOptions } from './run-outbox.js';
export type { TestApp, TestOptions } from './test-app.js';
export { beginTestTransaction, type TestTransaction, withRollback } from './test-transaction.js';
