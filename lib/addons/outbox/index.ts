export type { BacklogCheckOptions, BacklogDetails } from './backlog-check.js';
export { PermanentFailure, RetryLater } from './handler-errors.js';
export type { DeadMessage, OutboxMessage, OutboxStats, OutboxStatsByTopic } from './message.js';
export type {
  AddMessageOptions,
  ListDeadOptions,
  OutboxHandlerOptions,
  OutboxOptions,
  OutboxRetryOptions,
  OutboxStatsOptions,
  OutboxWorkerOptions,
} from './options.js';
export { OutboxHandler } from './outbox-handler.decorator.js';
export {
  InjectOutbox,
  OutboxModule,
  type OutboxModuleAsyncOptions,
  type OutboxModuleOptions,
  type OutboxRegistration,
} from './outbox.module.js';
export { getOutboxToken, Outbox } from './outbox.js';
export { outboxMigration } from './storage/table.js';
