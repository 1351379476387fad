export { BulkWriteError } from './bulk/bulk-write-error.js';
export { bulkInsert, bulkUpsert } from './bulk/bulk-write.js';
export type { BulkInsertOptions, BulkReport, BulkUpsertOptions } from './bulk/types.js';
export { loadMany, loadOne, type Relation, type WithRelation } from './relations/load-relation.js';
export { Repository } from './repository/repository.js';
export { StaleVersionError } from './repository/stale-version-error.js';
export type {
  AuditOptions,
  ColumnChoice,
  ColumnOf,
  DeleteOptions,
  GetOptions,
  KeyOf,
  KeyValue,
  ListOptions,
  LockOptions,
  Page,
  RepositoryOptions,
  RowOf,
  UpdateOptions,
  VersionCheck,
} from './repository/types.js';
