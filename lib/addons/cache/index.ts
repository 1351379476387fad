export type { CachedReadOptions, CacheStore, QueryCacheOptions } from './options.js';
export { QueryCache, type QueryCacheStats } from './query-cache.js';
export {
  getQueryCacheToken,
  InjectQueryCache,
  QueryCacheModule,
  type QueryCacheModuleAsyncOptions,
  type QueryCacheModuleOptions,
  type QueryCacheRegistration,
} from './query-cache.module.js';
