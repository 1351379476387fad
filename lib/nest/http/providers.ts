import type { FactoryProvider } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { DEFAULT_NAME } from '../../dialect/dialect.js';
import { getManagerToken, providerOver, tokenFor } from '../injection/tokens.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { QueryTimingInterceptor } from './query-timing.interceptor.js';
import { RequestScopeInterceptor } from './request-scope.interceptor.js';
import { RetryInterceptor } from './retry.interceptor.js';
import { UnitOfWorkInterceptor } from './unit-of-work.interceptor.js';

export function httpProviders(name: string): FactoryProvider[] {
  const requestScope: FactoryProvider = {
    provide: tokenFor(RequestScopeInterceptor, name),
    inject: [getManagerToken(name), ApplicationConfig],
    useFactory: bindRequestScope,
  };
  if (name !== DEFAULT_NAME) return [requestScope];
  // These are for `app.useGlobalInterceptors(app.get(...))`, and do nothing until they are bound.
  const timing: FactoryProvider = {
    provide: QueryTimingInterceptor,
    inject: [ModulesContainer],
    useFactory: (modules: ModulesContainer) => new QueryTimingInterceptor(modules),
  };
  return [
    requestScope,
    timing,
    providerOver(name, UnitOfWorkInterceptor, (manager) => new UnitOfWorkInterceptor(manager)),
    providerOver(name, RetryInterceptor, (manager) => new RetryInterceptor(manager)),
  ];
}

/**
 * Any interceptor slows every route, so this one is bound only where a feature needs it. Providers
 * are made before the app's own interceptors are bound, which puts it outermost.
 */
function bindRequestScope(
  { runtime }: TransactionManager,
  config: ApplicationConfig,
): RequestScopeInterceptor {
  const { replicas, logging } = runtime.settings;
  const interceptor = new RequestScopeInterceptor();
  const isNeeded = replicas.length > 0 || logging.repeatedQueryThreshold > 0;
  const isBound = config
    .getGlobalInterceptors()
    .some((each) => each instanceof RequestScopeInterceptor);
  if (isNeeded && !isBound) config.addGlobalInterceptor(interceptor);
  return interceptor;
}
